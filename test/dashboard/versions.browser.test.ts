import fs from "node:fs";
import path from "node:path";
import type { Locator } from "playwright-core";
import { expect, onTestFinished, test, vi } from "vitest";
import { keptFrom } from "../../src/cli/versions/keep.ts";
import { temporaryFolder } from "../cli/perdure.ts";
import { appOf, clientOf } from "../cli/releases.ts";
import { launchBrowser, openTab } from "../support/browser.ts";
import { API_TOKEN, DevServer } from "../support/dev-server.ts";

const shows = (locator: Locator, text: string | RegExp) => expect.poll(() => locator.innerText()).toMatch(text);

test("runs are seen by version, and upgraded one at a time or all together", async () => {
  const root = temporaryFolder();
  onTestFinished(() => fs.rmSync(root, { recursive: true }));
  const entry = path.join(root, "index.js");
  fs.writeFileSync(entry, appOf("reserve", "one"));
  await using server = await DevServer.launch({ entry });
  const { park } = clientOf(server);
  const [order, single, other] = await Promise.all(["order", "steady", "steady"].map((name) => park(name)));
  vi.stubEnv("WORKFLOW_API_TOKEN", API_TOKEN);
  const keep = await keptFrom(root, server.origin);
  await server.kill();
  fs.writeFileSync(entry, appOf("audit", "two"));
  await server.build({ keep });
  await server.start();
  const fresh = await park("order");

  await using browser = await launchBrowser();
  await using tab = await openTab(browser);
  const { page } = tab;
  const button = (within, name) => within.getByRole("button", { name, exact: true });
  const upgrade = async (name) => {
    await button(page, name).click();
    await page
      .getByRole("dialog")
      .getByRole("button", { name: /^Upgrade( \d runs)?$/ })
      .click();
  };
  await page.request.post(`${server.origin}/_workflow/session`, { headers: { authorization: `Bearer ${API_TOKEN}` } });

  await page.goto(`${server.origin}/_workflow?status=running`);
  await shows(page.locator("tbody tr").first(), fresh.version.slice(0, 8));
  await page.getByLabel("Version", { exact: true }).selectOption(order.version);
  await expect.poll(() => page.locator("tbody tr").count()).toBe(3);

  await page.goto(`${server.origin}/_workflow/runs/${order.runId}`);
  await shows(page.locator(".summary"), `${order.version} kept`);
  await upgrade("Upgrade");
  await shows(page.getByRole("dialog").getByRole("alert"), /reserve.*audit/);

  await page.goto(`${server.origin}/_workflow/runs/${single.runId}`);
  await upgrade("Upgrade");
  await shows(page.locator(".summary"), `${fresh.version} newest`);
  expect(await button(page.locator(".actions"), "Upgrade").count()).toBe(0);

  await page.getByRole("link", { name: "Versions" }).click();
  await page.reload();
  const old = page.getByRole("listitem").filter({ hasText: order.version });
  await upgrade("Upgrade runs");
  await shows(page.locator(".notice"), /Upgraded \d runs?.*1 run stayed as before.*reserve.*audit/s);
  await shows(old, /1 unfinished run\b/);
  await old.getByRole("link").click();
  await shows(page.locator("tbody"), order.runId);
  await shows(page.locator(".segments [aria-current]"), /unfinished/i);

  expect(await Promise.all([order, single, other].map((run) => run.finish()))).toEqual(["one", "two", "two"]);
  expect(tab.faults).toEqual([]);
}, 240_000);
