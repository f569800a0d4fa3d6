export const aliased = "aliased";
