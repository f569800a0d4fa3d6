import { handle } from "../../../../flows/handle";

export const POST = async (request: Request) => handle(await request.json());
