// examples/chat in Chromium, with its scripted model. Screenshots go to .perdure/screenshots.
import path from "node:path";
import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, test } from "vitest";
import { launchBrowser, openTab } from "../support/browser.ts";
import type { DevServer } from "../support/dev-server.ts";
import { launchChat } from "./chat-app.ts";
import { APPS, install, npm } from "./install.ts";

let browser: Browser, server: DevServer;

beforeAll(async () => {
  await install(APPS.chat);
  await npm(APPS.chat, "run", "build:page");
  browser = await launchBrowser();
  server = await launchChat({ config: { assets: { directory: path.join(APPS.chat, "public") } } });
}, 600_000);

afterAll(() => Promise.all([browser?.close(), server?.close()]));

const shoot = (page: Page, name: string) => page.screenshot({ path: `.perdure/screenshots/chat-${name}.png` });
const button = (page: Page, name: string | RegExp) => page.getByRole("button", { name });
const texts = (page: Page) => page.locator(".assistant > p").allTextContents();
const sees = (page: Page, text: string | RegExp) => page.getByText(text).last().waitFor();
const finished = (page: Page) => button(page, "Send").waitFor();
const LONG_ANSWER = /^The best fare is €\d+, with [\w ]+\. It leaves \w+ at [\d:]+ and lands [^€]+ where I was\.$/;

async function say(page: Page, text: string) {
  await finished(page);
  await page.getByLabel("Message").fill(text);
  await page.keyboard.press("Enter");
}

async function search(page: Page) {
  await page.goto(server.origin);
  await say(page, "find flights from berlin to lisbon please");
  await sees(page, "The best fare");
}

test("a trip is searched, watched and booked, with a reload in each of them", async () => {
  await using tab = await openTab(browser);
  const { page } = tab;
  await page.goto(server.origin);
  await sees(page, "Scripted model");
  await shoot(page, "welcome");

  await button(page, "Find flights from Berlin to Lisbon").click();
  // Reloading from inside the page catches the answer halfway, however slow this machine is.
  const reloaded = page.waitForEvent("load");
  await page.evaluate(() => {
    const observer = new MutationObserver(() => {
      if (!document.body.textContent.includes("The best fare")) return;
      observer.disconnect();
      location.reload();
    });
    observer.observe(document.body, { subtree: true, childList: true, characterData: true });
  });
  const resumed = page.waitForRequest(/\/stream\?startIndex=0$/);
  await Promise.all([reloaded, resumed]);
  await sees(page, "where I was.");
  await finished(page);
  expect(await texts(page)).toEqual(["Let me see what flies to Lisbon.", expect.stringMatching(LONG_ANSWER)]);
  await shoot(page, "flights");

  await button(page, /^Watch/)
    .first()
    .click();
  await sees(page, /Sleeping, \d s/);
  await shoot(page, "sleeping");
  await page.reload();
  await sees(page, "Shall I book it?");

  await button(page, /^Book/).first().click();
  await sees(page, "Needs your approval");
  await page.reload();
  await sees(page, "Needs your approval");
  await shoot(page, "approval");
  await button(page, /^Approve/).click();
  await sees(page, /Your booking reference is [0-9A-F]{6}/);
  await finished(page);
  await shoot(page, "booked");

  const before = await texts(page);
  expect(before).toHaveLength(6);
  await page.reload();
  await sees(page, /Booked, [0-9A-F]{6}/);
  expect(await texts(page)).toEqual(before);
  expect(tab.faults).toEqual([]);
});

test("on a phone, a booking is rejected, another is stopped, and a new trip starts empty", async () => {
  await using tab = await openTab(browser, { viewport: { width: 375, height: 740 }, colorScheme: "dark" });
  const { page } = tab;
  await search(page);
  await say(page, "Book the cheapest");
  await sees(page, "Needs your approval");
  await shoot(page, "phone");
  expect(await page.locator("main").evaluate((main) => main.scrollWidth - main.clientWidth)).toBe(0);
  await button(page, "Reject").click();
  await sees(page, "I booked nothing");

  await say(page, "Book it after all");
  await sees(page, "Needs your approval");
  await button(page, "Stop").click();
  await sees(page, "Not completed");
  await say(page, "<img src=x onerror=alert(1)> hello");
  await sees(page, "I am a script");
  expect(await page.locator(".user").last().textContent()).toBe("<img src=x onerror=alert(1)> hello");

  await button(page, "New trip").click();
  await sees(page, "Where to next?");
  await page.reload();
  await sees(page, "Where to next?");
  expect(tab.faults).toEqual([]);
});

test("a message whose response was lost is answered after a reload, by the same run", async () => {
  await using tab = await openTab(browser);
  const { page } = tab;
  await page.goto(server.origin);
  const lost = Promise.withResolvers<string>();
  await page.route("**/api/chat", async (route) => lost.resolve((await route.fetch()).headers()["x-workflow-run-id"]), {
    times: 1,
  });
  await say(page, "Hello");
  const runId = await lost.promise;
  const [again] = await Promise.all([page.waitForResponse("**/api/chat"), page.reload()]);
  expect(again.headers()["x-workflow-run-id"]).toBe(runId);
  await sees(page, "Book the cheapest");
});

test("a visitor who has copied another's saved conversation sees none of its answer", async () => {
  await using owner = await openTab(browser);
  await using other = await openTab(browser);
  await search(owner.page);
  await say(owner.page, "Book the cheapest");
  await sees(owner.page, "Needs your approval");

  await other.page.goto(server.origin);
  const saved = await owner.page.evaluate(() => localStorage.conversation);
  await other.page.evaluate((copy) => localStorage.setItem("conversation", copy), saved);
  await other.page.reload();
  await other.page.getByRole("alert").waitFor();
  await shoot(other.page, "error");
  expect(await other.page.getByRole("region", { name: "Booking" }).count()).toBe(0);
});

test("an open page outlasts a SIGKILL of the server in mid-answer", async () => {
  await using tab = await openTab(browser);
  const { page } = tab;
  await search(page);
  await server.kill();
  await server.start();
  await sees(page, "where I was.");
  await finished(page);
  expect(await texts(page)).toEqual(["Let me see what flies to Lisbon.", expect.stringMatching(LONG_ANSWER)]);
  expect(await page.getByRole("alert").count()).toBe(0);
});
