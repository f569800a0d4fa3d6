// Code that runs share, and objects that they share such as `Date`, find their run through the current scope.
// Loading this module wraps the built-ins once: deterministic or refused in workflow code, untouched everywhere else.
import { installClock } from "./ambient/clock.ts";
import { installGenerators } from "./ambient/generators.ts";
import { installChores, installQuietReplay, installRefusals } from "./ambient/io.ts";
import { installCombinators } from "./ambient/promises.ts";
import { installRandomness } from "./ambient/randomness.ts";

installClock();
installRandomness();
installRefusals();
installChores();
installQuietReplay();
installCombinators();
installGenerators();
