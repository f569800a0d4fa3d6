export default [{ path: "api/call", file: "call.ts" }];
