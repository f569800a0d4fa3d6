import { handle } from "../flows/handle";

export const action = async ({ request }) => handle(await request.json());
