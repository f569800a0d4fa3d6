#!/usr/bin/env node
import { Command } from "commander";
import { manifest } from "../compiler/own-modules.ts";
import { addBuildCommand } from "./build.ts";
import { addInitCommand } from "./init.ts";

const program = new Command("perdure")
  .description("Durable workflows on Cloudflare Workers")
  .version(manifest.version)
  .showHelpAfterError("Add --help to see the usage.");

addInitCommand(program);
addBuildCommand(program);

try {
  await program.parseAsync();
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
