import { handle } from "../../../flows/handle";

export const prerender = false;
export const POST = async ({ request }) => handle(await request.json());
