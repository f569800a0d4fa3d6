import { env } from "cloudflare:workers";
import { withWorkflows } from "perdure/worker";
import { expect, test } from "vitest";
import { currentScope } from "../../src/scope/scope.ts";

test("Perdure's paths go to the router, and all others to the app, which learns the origin", async () => {
  const worker = withWorkflows({ fetch: (..._) => Response.json(currentScope()) });
  const get = (path) => worker.fetch(new Request(`https://shop.example${path}`), env);
  expect((await get("/_workflow/api/runs")).status).toBe(401);
  expect((await get("/.well-known/workflow/v1/webhook/none")).status).toBe(404);
  expect(await (await get("/_workflows")).json()).toMatchObject({ origin: "https://shop.example" });
});

test("other events reach both Workers, even if one throws", async () => {
  const seen = [];
  class App {
    name = "app";
    scheduled() {
      throw new Error("No");
    }
    queue() {
      seen.push(this.name);
    }
  }
  const worker = withWorkflows(new App(), { scheduled: () => seen.push("own") });
  await expect(worker.scheduled()).rejects.toThrow("No");
  worker.queue();
  expect(seen).toEqual(["own", "app"]);
  expect(() => withWorkflows(App)).toThrow("not a class");
});
