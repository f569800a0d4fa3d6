import { testFixtures } from "./fixtures.ts";

// Each version has a file of its own, and so storage of its own.
testFixtures(1);
