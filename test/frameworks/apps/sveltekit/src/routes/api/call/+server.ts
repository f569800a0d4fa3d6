import { handle } from "../../../../flows/handle";

export const POST = async ({ request }) => handle(await request.json());
