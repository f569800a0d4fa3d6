// The checkout as users would get it. It is packed from a copy, because packing rebuilds dist.
import fs from "node:fs";
import path from "node:path";
import { expect } from "vitest";
import { borrowPackages, CHECKOUT, makeProject, read, run } from "./project.ts";

async function copyOfCheckout() {
  const copy = makeProject();
  const listed = await run(CHECKOUT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const name of listed.split("\0").filter((name) => name && fs.existsSync(path.join(CHECKOUT, name)))) {
    fs.cpSync(path.join(CHECKOUT, name), path.join(copy, name));
  }
  return copy;
}

export async function tarball() {
  const copy = await copyOfCheckout();
  borrowPackages(copy);
  await run(copy, "npm", "pack");
  return path.join(
    copy,
    fs.readdirSync(copy).find((name) => name.endsWith(".tgz")),
  );
}

/** Installs the package with no registry. Its dependencies are the checkout's, in the folder above the project. */
export async function unpackInto(root) {
  fs.mkdirSync(`${root}/node_modules/.bin`, { recursive: true });
  fs.mkdirSync(`${root}/node_modules/perdure`);
  await run(`${root}/node_modules/perdure`, "tar", "-xzf", await tarball(), "--strip-components=1");
  fs.chmodSync(`${root}/node_modules/perdure/dist/cli/main.js`, 0o755);
  fs.symlinkSync("../perdure/dist/cli/main.js", `${root}/node_modules/.bin/perdure`);
}

export async function gitUrl() {
  const copy = await copyOfCheckout();
  const git = (...args) => run(copy, "git", "-c", "user.name=Test", "-c", "user.email=test@example.com", ...args);
  await git("init");
  await git("add", "--all");
  await git("commit", "--no-gpg-sign", "--no-verify", "--message", "Copy the checkout");
  return `git+file://${copy}`;
}

/** Starts a workflow through the HTTP API of an app that `perdure init` set up, and waits for the run to end. */
export async function finishRun(root, origin, workflow, args) {
  const headers = { authorization: `Bearer ${/WORKFLOW_API_TOKEN=(\w+)/.exec(read(root, ".dev.vars"))[1]}` };
  const runs = `${origin}/_workflow/api/runs`;
  const started = await fetch(runs, {
    method: "POST",
    headers: { ...headers, "content-type": "application/json" },
    body: JSON.stringify({ workflow, args }),
  });
  expect(started.status, await started.clone().text()).toBe(201);
  const { runId } = await started.json();
  return (await fetch(`${runs}/${runId}?wait=30s&stacks=true`, { headers })).json();
}
