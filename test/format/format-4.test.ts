import { env } from "cloudflare:workers";
import { testFixtures } from "./fixtures.ts";
import { KEY } from "./workflows.ts";

Object.assign(env, { WORKFLOW_ENCRYPTION_KEY: KEY });
testFixtures(4);
