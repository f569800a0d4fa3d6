import { handle } from "~~/flows/handle";

export default defineEventHandler(async (event) => handle(await readBody(event)));
