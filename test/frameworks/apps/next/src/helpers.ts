import { cookies } from "next/headers";

export const shop = () => process.env.SHOP;
export const session = async () => (await cookies()).get("session");
