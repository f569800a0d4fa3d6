import path from "node:path";
import type { Browser, Locator, Page } from "playwright-core";
import { afterAll, test as base, beforeAll, describe, expect } from "vitest";
import { launchBrowser, openTab } from "../support/browser.ts";
import { API_TOKEN, DevServer } from "../support/dev-server.ts";

let server: DevServer;
let browser: Browser;

beforeAll(async () => {
  browser = await launchBrowser();
  server = await DevServer.launch({ entry: path.join(import.meta.dirname, "app.ts") });
});

afterAll(() => Promise.all([browser?.close(), server?.close()]));

const test = base.extend<{ stranger: Page; page: Page }>({
  async stranger({ task: _ }, use) {
    await using tab = await openTab(browser, { colorScheme: "light" });
    await use(tab.page);
    expect(tab.faults).toEqual([]);
  },
  async page({ stranger }, use) {
    const headers = { authorization: `Bearer ${API_TOKEN}` };
    await stranger.request.post(`${server.origin}/_workflow/session`, { headers });
    await use(stranger);
  },
});

async function api(route: string, body?: unknown): Promise<any> {
  const init = body === undefined ? {} : { method: "POST", body: JSON.stringify(body) };
  return (await server.fetch(`/_workflow/api${route}`, init)).json();
}

async function openRun(page: Page, workflow: string, ...args: unknown[]): Promise<string> {
  const { runId } = await api("/runs", { workflow, args });
  await page.goto(`${server.origin}/_workflow/runs/${runId}`);
  return runId;
}

const shows = (locator: Locator, text: string | RegExp) => expect.poll(() => locator.innerText()).toMatch(text);
const hasStatus = (page: Page, status: string) => shows(page.locator(".title .status"), status);
const box = (page: Page, name: string) => page.getByRole("region", { name }).last();
const press = (within: Page | Locator, name: string) => within.getByRole("button", { name, exact: true }).click();
const rows = (page: Page) => page.locator(".rows .row");
const open = (page: Page, path: string) => page.goto(`${server.origin}/_workflow${path}`);

async function search(page: Page, text: string) {
  await page.getByRole("combobox", { name: "Search" }).fill(text);
  await page.keyboard.press("Enter");
}

async function confirm(page: Page, button: string, fields: Record<string, string> = {}) {
  const dialog = page.getByRole("dialog");
  for (const [label, text] of Object.entries(fields)) await dialog.getByLabel(label, { exact: true }).fill(text);
  await press(dialog, button);
}

describe("signing in", () => {
  test("takes the token, keeps it from scripts, and can be undone", async ({ stranger: page }) => {
    await page.goto(`${server.origin}/_workflow`);
    await page.getByLabel("API token").fill("wrong");
    await page.keyboard.press("Enter");
    await shows(page.getByRole("alert"), "not this Worker's API token");
    await page.getByLabel("API token").fill(` WORKFLOW_API_TOKEN="${API_TOKEN}" `);
    await page.keyboard.press("Enter");
    await shows(page.locator("main"), "Start a run");
    expect(await page.evaluate(() => document.cookie + JSON.stringify(localStorage))).toBe("{}");
    expect(await page.context().cookies()).toMatchObject([{ path: "/_workflow" }]);
    await press(page, "Sign out");
    await page.getByLabel("API token").waitFor();
    expect(await page.context().cookies()).toEqual([]);
  });

  test("is asked for again when the session is over", async ({ page }) => {
    await page.goto(`${server.origin}/_workflow/`);
    await shows(page.locator("h1"), "Overview");
    await page.context().clearCookies();
    await shows(page.locator("h1"), "Sign in");
  });

  test("can be left to the app, under a prefix", async ({ stranger: page }) => {
    await page.goto(`${server.origin}/closed/_workflow`);
    await shows(page.locator("main"), /closed[\s\S]*WORKFLOW_API_TOKEN/);
    await page.goto(`${server.origin}/admin/_workflow`);
    await shows(page.locator("h1"), "Sign in to the app");
    await page.context().addCookies([{ name: "role", value: "admin", url: server.origin }]);
    await page.reload();
    await press(page, "Start a run");
    await page.getByRole("dialog").getByLabel("Workflow").selectOption({ label: "echo" });
    await confirm(page, "Start", { Arguments: "{ oops" });
    await shows(page.getByRole("alert"), "Arguments must be JSON");
    await confirm(page, "Start", { Arguments: '{ "a": 1 }' });
    await shows(box(page, "Output"), "{ a: 1 }");
    expect(page.url()).toContain("/admin/_workflow/runs/wrun_");
  });

  test("does not let a form on another site act with the app's cookie", async ({ stranger: page }) => {
    const { runId } = await api("/runs", { workflow: "chatter", args: ["guarded"] });
    await page.context().addCookies([{ name: "role", value: "admin", url: server.origin }]);
    const form = `<form method="post" action="${server.origin}/admin/_workflow/api/runs/${runId}/cancel"><button>`;
    await page.goto(`${server.origin.replace("127.0.0.1", "localhost")}/elsewhere`);
    await page.setContent(form);
    await page.getByRole("button").click();
    await shows(page.locator("body"), "cross_site");
    expect((await api(`/runs/${runId}`)).status).toBe("running");
  });
});

test("the list filters, pages and keeps itself fresh", async ({ page }) => {
  const listed = () => expect.poll(() => page.locator(".runs tbody tr").count());
  const attributes = { batch: "b:1" };
  await open(page, "/runs");
  await search(page, "batch: b:1");
  await shows(page.locator("main"), "No runs match");
  const { runId } = await api("/runs", { workflow: "failing", args: ["no"], attributes });
  await Promise.all(Array.from({ length: 26 }, () => api("/runs", { workflow: "echo", attributes })));
  await expect.poll(async () => (await api("/runs?attribute=batch:b:1&limit=50")).data.length).toBe(27);
  await listed().toBe(25);
  await press(page, "Older");
  await listed().toBe(2);
  await page.getByRole("link", { name: "failed" }).click();
  await listed().toBe(1);
  await shows(page.locator(".runs"), "FatalError: no in explode");
  await page.getByLabel("Workflow").selectOption({ label: "echo" });
  await shows(page.locator("main"), "No runs match");
  await page.goBack();
  await listed().toBe(1);
  await page.getByLabel("Created").selectOption("Choose times…");
  await confirm(page, "Apply", { From: "2020-01-01T00:00", To: "2020-01-02T00:00" });
  await shows(page.locator("main"), "No runs match");
  await page.getByLabel("Created").selectOption("Last hour");
  await listed().toBe(1);
  await search(page, ` ${runId} `);
  await hasStatus(page, "Failed");
});

test("a bare word finds an attribute, a workflow or an instance, or says what it could be", async ({ page }) => {
  await api("/runs", { workflow: "echo", attributes: { buyer: "Quokka" } });
  await api("/runs", { workflow: "BILLING", instanceId: "quo", attributes: { buyer: "Quokka" } });
  await expect.poll(async () => (await api("/runs?attribute=buyer:Quokka")).data.length).toBe(2);
  await open(page, "");
  await search(page, "nothing like it");
  await shows(page.locator(".matches"), "Nothing matches");
  await page.getByRole("combobox", { name: "Search" }).fill("quo");
  await shows(page.getByRole("listbox"), /Run quo BILLING[\s\S]*Attribute buyer:Quokka/);
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("Enter");
  await expect.poll(() => page.locator(".run-name .row-link").allInnerTexts()).toEqual(["BILLING", "echo"]);
  await search(page, "billi");
  await expect.poll(() => page.locator(".run-name .row-link").allInnerTexts()).toEqual(["BILLING"]);
  await shows(page.locator(".runs"), /Waiting[\s\S]*Waits for the event paid/);
  expect(await page.locator(".icon-running").count()).toBe(0);
});

describe("a run's page", () => {
  test("follows an order live, through a retry, a hook and a sleep", async ({ page }) => {
    await openRun(page, "fulfilOrder", { id: "7", items: ["desk"] });
    await press(page, "Send payload");
    await confirm(page, "Send", { Payload: '{ "approved": "yes" }' });
    await shows(page.getByRole("alert"), /schema refused.*approved/);
    await confirm(page, "Send", { Payload: '{ "approved": true }' });
    await press(page, "Wake now");
    await confirm(page, "Wake");
    await hasStatus(page, "Completed");
    await shows(box(page, "Output"), '{ approved: true, tracking: "TRK-7" }');
    const names = ["reserveStock", "checkFraud", "chargeCard", "approve-7", "bookCourier", "sleep"];
    await expect.poll(() => rows(page).locator("bdi").allInnerTexts()).toEqual(names);

    await page.getByLabel("Only failures").check();
    await expect.poll(() => rows(page).locator(".attempt").count()).toBe(2);
    await rows(page).click();
    await shows(box(page, "Attempt 1 failed"), "RetryableError: The gateway timed out");
    await page.getByRole("link", { name: /^events/i }).click();
    await page.getByRole("searchbox").fill("hook_received");
    await rows(page).getByText("hook_received").click();
    await shows(box(page, "Data"), "approved: true");
  });

  test("shows rich values and errors readably", async ({ page }) => {
    await openRun(page, "richValues");
    for (const text of [
      "Map(1)",
      "bolts: 12n",
      "Set(1)",
      "Date 1970",
      "Uint8Array(2) ca fe",
      "undefined",
      "circular",
    ]) {
      await shows(box(page, "Output"), text);
    }
    await openRun(page, "failing", "declined");
    await shows(
      box(page, "Error"),
      /RangeError: the root cause\s+at explode[\s\S]*led to FatalError: declined[\s\S]*invoice: 42/,
    );
  });

  test("shows markup as text, in values, tokens and live streams", async ({ page }) => {
    const markup = "<img src=x><b>bold</b>";
    await openRun(page, "chatter", markup);
    await shows(page.getByRole("list", { name: "Waiting for" }), markup);
    await page.getByRole("link", { name: "streams" }).click();
    await shows(page.getByRole("list", { name: "Chunks" }), markup);
    await api(`/hooks/${encodeURIComponent(markup)}`, "a second chunk");
    await shows(page.getByRole("list", { name: "Chunks" }), "a second chunk");
    expect(await page.locator("img, b").count()).toBe(0);
  });

  test("names children, shows those that failed as failed, and draws them as a tree", async ({ page }) => {
    await openRun(page, "closeMonth");
    const expected = ["invoice, Child run, failed", "parent, Child run, completed", "failing, Child run, failed"];
    const described = async () => (await rows(page).allTextContents()).map((text) => /^.*?run, [a-z]+/.exec(text)?.[0]);
    await expect.poll(described).toEqual(expected);
    expect(await page.locator(".bar.is-failed").count()).toBe(2);
    await rows(page).first().click();
    await shows(box(page, "Error"), /TypeError: .*\s+at sendInvoice \(app\.ts:\d\d\d:\d+\)/);
    await page.getByRole("link", { name: "children" }).click();
    await page.locator(".family .family").getByRole("link", { name: "echo" }).click();
    await shows(box(page, "Output"), "from the parent");
    await shows(page.getByLabel("Breadcrumbs"), /closeMonth\s+parent\s+wrun_/);
    await open(page, "/runs?workflow=invoice");
    await page.getByRole("link", { name: "child" }).first().click();
    await shows(page.locator("h1"), "closeMonth");
  });

  test("groups a loop's steps, and numbers each with a preview of its arguments", async ({ page }) => {
    await openRun(page, "importRows", 15);
    await hasStatus(page, "Completed");
    await expect.poll(() => rows(page).locator("bdi").allInnerTexts()).toEqual(["draw", "double", "saveRow"]);
    await shows(rows(page).last(), /15\s+1 failed/);
    for (const key of ["End", "ArrowRight", "ArrowDown"]) await page.getByRole("tree").press(key);
    await shows(page.getByRole("treeitem", { selected: true }), /#1[\s\S]*\{ sku: "SKU-0", quantity: 0 \}/);
    await page.getByRole("searchbox").fill("sku-26");
    await expect
      .poll(() => rows(page).allTextContents())
      .toEqual([expect.stringContaining("saveRow#14, Step, failed")]);
  });

  test("runs again with edited input, and changes no value silently", async ({ page }) => {
    const first = await openRun(page, "echo", { n: 1 });
    await press(page, "Run again");
    expect(JSON.parse(await page.getByLabel("Arguments").inputValue())).toEqual([{ n: 1 }]);
    await confirm(page, "Start", { Arguments: '[{ "n": 9007199254740993 }]' });
    await shows(page.getByRole("alert"), "too large for a number");
    await confirm(page, "Start", { Arguments: '[{ "n": { "$perdure": "BigInt", "value": "9007199254740993" } }]' });
    await shows(box(page, "Output"), "9007199254740993n");
    expect(page.url()).not.toContain(first);
    await press(page, "Run again");
    await confirm(page, "Start");
    await page.getByRole("dialog").waitFor({ state: "detached" });
    await shows(box(page, "Output"), "9007199254740993n");
  });

  test("pauses, resumes, cancels and deletes, asking before what is for good", async ({ page }) => {
    const runId = await openRun(page, "chatter", "controlled");
    await press(page, "Pause");
    await hasStatus(page, "Paused");
    await press(page, "Resume");
    await shows(page.locator(".title"), /Waiting\s+Waits for the hook controlled/);
    expect(await page.locator(".icon-running").count()).toBe(0);
    for (const action of ["Cancel", "Restart", "Delete"]) {
      await press(page, action);
      await page.getByRole("dialog").waitFor();
      await page.keyboard.press("Escape");
    }
    expect((await api(`/runs/${runId}`)).status).toBe("running");
    await press(page, "Cancel");
    await confirm(page, "Cancel run", { Reason: "no longer needed" });
    await shows(page.locator(".summary"), "no longer needed");
    await press(page, "Delete");
    await confirm(page, "Delete");
    await shows(page.locator("h1"), "Runs");
    await page.goto(`${server.origin}/_workflow/runs/${runId}`);
    await shows(page.locator("main"), "No such run");
  });

  test("restarts from a step, and drops what was discarded", async ({ page }) => {
    const runId = await openRun(page, "twoDraws");
    const [kept, discarded] = (await api(`/runs/${runId}?wait=20s`)).output;
    await shows(box(page, "Output"), discarded);
    await rows(page).nth(1).click();
    await press(page, "Restart from here");
    await confirm(page, "Restart");
    await shows(box(page, "Output"), new RegExp(`${kept}"\\s+1: "(?!${discarded})`));
    await expect.poll(() => rows(page).count()).toBe(2);
  });

  test("begins again with a run that continues as new", async ({ page }) => {
    await openRun(page, "laps", "lap");
    await press(page, "Send payload");
    await confirm(page, "Send");
    await shows(box(page, "Input"), '["lap", 2]');
    await expect.poll(() => rows(page).locator("bdi").allInnerTexts()).toEqual(["double", "lap"]);
  });

  test("sends a class its event", async ({ page }) => {
    await openRun(page, "BILLING", {});
    await press(page.getByRole("list", { name: "Waiting for" }), "Send event");
    await confirm(page, "Send", { Payload: '"in full"' });
    await shows(box(page, "Output"), "in full");
  });

  test("draws only the rows in view of 10,000 steps, and the keyboard reaches them all", async ({ page }) => {
    const { runId } = await api("/runs", { workflow: "manySteps", args: [10_000] });
    await expect.poll(async () => (await api(`/runs/${runId}?wait=20s`)).output, { timeout: 90_000 }).toBe(10_000);
    await page.goto(`${server.origin}/_workflow/runs/${runId}`);
    await page.getByRole("link", { name: "events 30,003" }).waitFor({ timeout: 120_000 });
    await page.getByLabel("Group repeats").uncheck();
    await page.getByRole("tree").press("End");
    await shows(box(page, "Result"), "19998");
    await page.keyboard.press("ArrowUp");
    await shows(box(page, "Result"), "19996");
    expect(await page.getByRole("treeitem", { selected: true }).getAttribute("aria-posinset")).toBe("9999");
    expect(await page.locator("*").count()).toBeLessThan(1000);
  });
});

test("leads from the overview to a failure, and retries one run and then all, and deletes them", async ({ page }) => {
  const start = (id: number) => api("/runs", { workflow: "invoice", args: [{ id: `c${id}` }] });
  const failed = async () => (await api("/stats?workflow=invoice")).counts.failed;
  const count = (await failed()) + 6;
  await Promise.all(Array.from({ length: 6 }, (_, id) => start(id)));
  await expect.poll(failed).toBe(count);
  await open(page, "");
  await box(page, "Busiest workflows").getByRole("link", { name: "All workflows" }).click();
  await shows(page.getByRole("row", { name: "closeMonth" }), /0 6 1 \* \*\s+next in/);
  await page.getByRole("link", { name: "invoice" }).click();
  await page.reload();
  await shows(page.getByLabel("Counts"), new RegExp(`Failed\\s+${count} .100%`));
  const chart = page.getByRole("slider", { name: "Failures" });
  await chart.press("End");
  while (!/failed/.test(`${await chart.getAttribute("aria-valuetext")}`)) await chart.press("ArrowLeft");
  await chart.press("Enter");
  await shows(page.locator(".runs"), /TypeError: .* in sendInvoice/);

  await page.goBack();
  await server.fetch("/mend", { method: "POST" });
  await box(page, "Commonest errors").getByRole("link", { name: "TypeError" }).click();
  await press(page, "Retry");
  await confirm(page, "Retry");
  await hasStatus(page, "Completed");
  await expect.poll(failed).toBe(count - 1);

  await page.goBack();
  await press(box(page, "Commonest errors"), "Retry");
  await confirm(page, `Retry ${count - 1} runs`);
  await shows(page.locator(".notice"), `Retried ${count - 1} runs`);
  await shows(page.locator("main"), "No runs match");
  expect(await failed()).toBe(0);

  await page.getByRole("link", { name: "Clear the filters" }).click();
  await page.getByLabel("Workflow").selectOption({ label: "invoice" });
  await press(page, "Act on all");
  await shows(page.getByRole("dialog"), "There is no run here to retry");
  await page.getByLabel("Action").selectOption("Delete");
  await confirm(page, `Delete ${count} runs`);
  await shows(page.locator(".notice"), `Deleted ${count} runs`);
  await page.getByRole("link", { name: "See the job's own run." }).click();
  await shows(box(page, "Output"), `done: ${count}`);
});

test("a period that the page does not know picks no runs, and not all", async ({ page }) => {
  await open(page, "/runs?last=2h");
  await shows(page.locator("main"), /"last 2h" is not a time/);
  await press(page, "Act on all");
  await shows(page.getByRole("dialog"), /is not a time/);
  expect(await page.getByRole("dialog").getByRole("button", { name: "Retry" }).isDisabled()).toBe(true);
});

test("a page that nobody uses asks seldom, and catches up at a touch", async ({ page }) => {
  let lists = 0;
  page.on("request", (request) => /api.runs.limit=25/.test(request.url()) && lists++);
  await page.clock.install();
  await open(page, "/runs");
  await expect.poll(() => lists).toBeGreaterThan(1);
  await page.clock.fastForward("06:00");
  await page.waitForTimeout(3000);
  const before = lists;
  await page.waitForTimeout(5000);
  expect(lists).toBe(before);
  await page.keyboard.press("Shift");
  await expect.poll(() => lists).toBeGreaterThan(before + 1);
});

test("says when the index, a part of it or a run does not answer", async ({ page }) => {
  await page.route("**/api/stats*", (route) =>
    route.fulfill({ status: 503, json: { error: { message: "No index." } } }),
  );
  await page.route("**/api/runs?*", (route) =>
    route.fulfill({ json: { data: [], unavailable: ["WORKFLOW_INDEX_2"] } }),
  );
  await open(page, "");
  await shows(page.getByRole("alert"), /No index\.\s+Trying again/);
  await shows(box(page, "Latest runs"), /may be missing[\s\S]*WORKFLOW_INDEX_2/);
  const error = { code: "encryption_key", message: "Its key is missing." };
  await page.route("**/api/runs/wrun_*/**", (route) => route.fulfill({ status: 503, json: { error } }));
  await openRun(page, "echo");
  await shows(page.getByRole("alert"), error.message);
});

/** What reaches past the screen or is cut off by a box. A row of the timeline ends in "…" and has its details. */
function clippedOn(page: Page): Promise<string[]> {
  return page.evaluate(() => {
    const isClipped = (element: Element) => {
      const { left, right, width } = element.getBoundingClientRect();
      const isCut = getComputedStyle(element).overflowX !== "visible" && element.scrollWidth > element.clientWidth + 1;
      return width > 1 && (left < 0 || right > innerWidth || isCut);
    };
    const elements = [...document.querySelectorAll("body *:not(.row *, .ruler *, svg *, select, textarea)")];
    return elements.filter(isClipped).map((element) => element.outerHTML.slice(0, 120));
  });
}

test("fits a phone, follows the system's theme and remembers a chosen one", async ({ page }) => {
  const isDark = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)) < 99);
  const long = "a-long-token".repeat(20);
  await page.setViewportSize({ width: 360, height: 740 });
  const { runId: failure } = await api("/runs", { workflow: "failing", args: [long], attributes: { long } });
  const { runId: family } = await api("/runs", { workflow: "closeMonth" });
  await openRun(page, "chatter", long);
  await rows(page).nth(1).click();
  await page.getByRole("complementary").waitFor();
  expect(await clippedOn(page)).toEqual([]);
  for (const [path, ready] of [
    [`/runs/${failure}?tab=events`, ".failure"],
    [`/runs/${family}?tab=children`, ".family .family"],
    ["", ".errors"],
    ["/workflows", ".schedules"],
    ["/versions", ".versions li"],
    [`/runs?attribute=long:${long}`, ".reason"],
  ]) {
    await open(page, path);
    await page.locator(ready).first().waitFor();
    expect(await clippedOn(page), path).toEqual([]);
  }
  expect(await isDark()).toBe(false);
  await page.emulateMedia({ colorScheme: "dark" });
  expect(await isDark()).toBe(true);
  await press(page, "Switch between light and dark");
  await page.reload();
  await page.locator(".runs").waitFor();
  expect(await isDark()).toBe(false);
});

test("rides out a deploy, and says why a run has stalled", async ({ page }) => {
  await using deployed = await DevServer.launch({ entry: path.join(import.meta.dirname, "app.ts") });
  const post = (route: string, body: unknown) =>
    deployed.fetch(`/_workflow/api${route}`, { method: "POST", body: JSON.stringify(body) });
  await page.goto(`${deployed.origin}/_workflow`);
  await page.getByLabel("API token").fill(API_TOKEN);
  await page.keyboard.press("Enter");
  await shows(page.locator("main"), "No runs yet");
  await post("/runs", { workflow: "chatter", args: ["stranded"] });
  await page.locator(".runs").getByRole("link", { name: "chatter" }).click();
  await shows(page.getByRole("list", { name: "Waiting for" }), "stranded");
  await expect.poll(async () => (await post("/hooks/stranded", "before")).status).toBe(200);

  await deployed.kill();
  await shows(page.getByRole("alert"), "cannot be reached");
  await deployed.build({ entry: path.join(import.meta.dirname, "bare/app.ts") });
  await deployed.start();
  await post("/hooks/stranded", "after");
  await hasStatus(page, "Stalled");
  await shows(page.locator(".notice"), /Stalled since[\s\S]*chatter/);
  await page.getByLabel("Breadcrumbs").getByRole("link", { name: "Runs" }).click();
  await page.getByRole("link", { name: "stalled" }).click();
  await shows(page.locator(".runs"), /Stalled\s+chatter/);
});

test("a waiting run leads to its queue, which shows its key as text, its holder and its deadlock", async ({ page }) => {
  const key = `<img src=x onerror="document.title='hacked'">${"long".repeat(100)}`;
  const { runId: holder } = await api("/runs", { workflow: "family", args: [key] });
  const waiter = await openRun(page, "family", key, true);
  await shows(page.locator("main"), "Waiting for a place in family");
  await shows(page.locator(".notice code"), key);
  expect(await page.getByRole("button", { name: "Start now" }).count()).toBe(0);
  await expect.poll(async () => (await api("/queues")).data).toMatchObject([{ isDeadlocked: true }]);
  await page.getByRole("link", { name: "See who holds the places." }).click();
  await page.reload();
  await shows(page.locator(".queue header"), key);
  await shows(page.locator(".queue"), /1 at once[\s\S]*Deadlocked/);
  await shows(page.getByRole("list", { name: "Waiting" }), waiter);
  expect(await page.locator("main img").count()).toBe(0);
  expect(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth)).toBe(true);
  await page.getByRole("list", { name: "Holding" }).getByRole("link", { name: holder }).click();
  await hasStatus(page, "Waiting");
  await api(`/runs/${holder}/cancel`, {});
  await page.getByRole("link", { name: "Queues" }).click();
  await shows(page.locator("main"), "No limit has a holder or a backlog");
});
