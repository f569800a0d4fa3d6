// The commands that talk to a Worker. Each loads its code when it is run, so that `perdure build` starts quickly.
import { Argument, type Command, InvalidArgumentError, Option } from "commander";

const CONNECTION_HELP = `
The token is WORKFLOW_API_TOKEN, from the environment or, for a Worker on this machine only, from .dev.vars.`;
const VALUE_HELP = `
A value is JSON (comments and bare keys are fine), @file, - for standard input, or else plain text.`;
const RUN = ["<run>", "a run's id"] as const;
const VERSION = ["--version <version>", 'only runs on this version, or with "none" those that have none'] as const;

export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

function wholeNumber(least: number): (text: string) => number {
  return (text) => {
    if (/^\s*-?\d{1,15}\s*$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number${Number.isFinite(least) ? ` from ${least} up` : ""}.`);
  };
}

const load = {
  bulk: () => import("./remote/bulk.ts"),
  check: () => import("./check/check.ts"),
  control: () => import("./remote/control.ts"),
  deploy: () => import("./deploy/deploy.ts"),
  doctor: () => import("./doctor/doctor.ts"),
  follow: () => import("./remote/follow.ts"),
  read: () => import("./remote/read.ts"),
  queues: () => import("./remote/queues.ts"),
  stats: () => import("./remote/stats.ts"),
  upgrade: () => import("./remote/upgrade.ts"),
  versions: () => import("./remote/versions.ts"),
  web: () => import("./remote/web.ts"),
};

function remote(program: Command, name: string, description: string, examples: string[], more = ""): Command {
  const shared = (flags: string, text: string): Option => new Option(flags, text).helpGroup("Connection and output:");
  const shown = examples.map((example) => `  perdure ${name} ${example}`.trimEnd()).join("\n");
  return program
    .command(name)
    .description(description)
    .addOption(shared("--url <url>", "the Worker (default: the local dev server)").env("WORKFLOW_URL"))
    .addOption(shared("-H, --header <header>", "an extra request header, as 'Name: value'").argParser(collect))
    .addOption(shared("--json", "print JSON, for scripts"))
    .addHelpText("after", `${more}${CONNECTION_HELP}\n\nExamples:\n${shown}`);
}

function withFilter(command: Command): Command {
  return command
    .option("-s, --status <status>", "pending, running, completed, failed or cancelled (repeatable)", collect)
    .option("--workflow <name>", "a function name, a full id or a binding name")
    .option("-a, --attribute <key=value>", "only runs with this label (repeatable)", collect)
    .option(...VERSION)
    .option("--stalled", "only runs whose history no longer matches the code")
    .option("--error <name>", "only runs that failed with an error of this name")
    .option("--failed-step <step>", "only runs that failed in a step of this name or id")
    .option("--error-group <group>", "only runs that failed with one of the errors that `perdure stats` lists")
    .option("--created-after <when>", "an ISO time, or a duration such as 2h for that long ago")
    .option("--created-before <when>", "the same, for the other end");
}

function addCheck(program: Command): void {
  const examples = ["--url https://shop.example.com", "--save test/histories", "test/histories"];
  remote(program, "check", "replay unfinished runs against the local code, and list those that would stall", examples)
    .argument("[histories...]", "saved history files, folders of them, or run ids (default: every unfinished run)")
    .option("--save <folder>", "also write the histories that are fetched to this folder")
    .option("--keep-credentials", "with --save, leave headers such as Authorization unmasked")
    .option("-c, --config <file>", "the wrangler configuration (default: the one in this folder)")
    .option("--no-build", "use the last build, instead of running the app's build command")
    .option("-e, --env <name>", "the wrangler environment")
    .action(async (sources, flags) => (await load.check()).check(sources, flags));
}

function addDeploy(program: Command): void {
  const examples = ["", "--env staging --url https://staging.example.com", "--dry-run"];
  const shown = examples.map((example) => `  perdure deploy ${example}`.trimEnd()).join("\n");
  program
    .command("deploy")
    .description("deploy with wrangler, and keep the code that unfinished runs are on")
    .usage("[options] [wrangler's flags]")
    .option("--url <url>", "the live Worker (default: WORKFLOW_KEEP_FROM, or from the configuration)")
    .option("-H, --header <header>", "an extra request header for it, as 'Name: value'", collect)
    .option("--no-keep", "do not ask the live Worker: its unfinished runs move to the new code, or stall")
    .option("--allow-stalls", "deploy even if runs would stall")
    .option("--no-check", "do not replay runs against the build first")
    .allowUnknownOption()
    .allowExcessArguments()
    .addHelpText("after", `\nOther flags go to \`wrangler deploy\`.${CONNECTION_HELP}\n\nExamples:\n${shown}`)
    .action(async (flags, { args }: Command) => (await load.deploy()).deploy(args, flags));
}

function addVersions(program: Command): void {
  remote(program, "versions", "list the versions of the code, with the unfinished runs on each", [""]).action(
    async (flags) => (await load.versions()).versions(flags),
  );
  const examples = ["$RUN", "--version 3f9a1c0e5b7d2468", "--workflow order", "--all"];
  remote(program, "upgrade", "move runs to the newest version, if their histories match it", examples)
    .argument("[runs...]", "the ids of runs")
    .option(...VERSION)
    .option("--workflow <name>", "only runs of this workflow")
    .option("--all", "every unfinished run")
    .action(async (runs, flags) => (await load.upgrade()).upgrade(runs, flags));
}

function addDoctor(program: Command): void {
  const description = "check a Worker's bindings, index and sweep, and time a probe run through it";
  remote(program, "doctor", description, ["--url https://shop.example.com"])
    .option("--timeout <seconds>", "how long to wait for each part of the probe", wholeNumber(1), 75)
    .action(async (flags) => (await load.doctor()).doctor(flags));
}

function addStart(program: Command): void {
  const examples = [`order A-1001 '["tea", "cup"]' --wait`, "BILLING @params.json --idempotency-key march"];
  remote(program, "start", "start a run and print its id", examples, VALUE_HELP)
    .argument("<workflow>", "a function name, a full id or a binding name")
    .argument("[values...]", "one value for each of the workflow's arguments")
    .option("--args <list>", "all the arguments as one JSON list")
    .option("-w, --wait", "show progress until the run ends, and print its result")
    .option("-a, --attribute <key=value>", "a label to find the run by (repeatable)", collect)
    .option("--idempotency-key <key>", "start at most one run of this workflow with this key")
    .option("--priority <number>", "where the run or its steps wait for a limit, a higher one goes first")
    .option("--start-at <when>", "a duration or an ISO time to wait for")
    .option("--retention <duration>", 'how long to keep the run after it ends, or "forever"')
    .action(async (workflow, values, flags) => (await load.follow()).start(workflow, values, flags));
}

function addReaders(program: Command): void {
  remote(program, "queues", "list the limits that have holders or a backlog", [""]).action(async (flags) =>
    (await load.queues()).queues(flags),
  );
  const byTime = ["", "--workflow order --created-after 24h"];
  withFilter(remote(program, "stats", "count runs, and list their commonest errors", byTime)).action(async (flags) =>
    (await load.stats()).stats(flags),
  );
  const examples = ["--status failed --workflow order", "--stalled --all --json"];
  withFilter(remote(program, "runs", "list runs, newest first", examples))
    .option("-n, --limit <count>", "how many to list", wholeNumber(1), 20)
    .option("--all", "list every one")
    .action(async (flags) => (await load.read()).runs(flags));
  remote(program, "inspect", "show a run with its steps, hooks and streams", ["$RUN", "$RUN --json"])
    .argument(...RUN)
    .option("--all", "show every step, and not only the last 50")
    .action(async (run, flags) => (await load.read()).inspect(run, flags));
  remote(program, "events", "print a run's event log", ["$RUN --follow"])
    .argument(...RUN)
    .option("-f, --follow", "go on until the run ends")
    .action(async (run, flags) => (await load.follow()).events(run, flags));
  remote(program, "stream", "print a stream's chunks until it ends", ["$RUN", "$RUN logs --from -10"])
    .argument(...RUN)
    .argument("[name]", "the stream's namespace", "default")
    .option("--from <index>", "the first chunk; a negative index counts from the end", wholeNumber(-Infinity))
    .action(async (run, name, flags) => (await load.follow()).stream(run, name, flags));
  remote(program, "web", "open the dashboard", ["", "--url https://shop.example.com"])
    .option("--no-open", "only print its address")
    .action(async (flags) => (await load.web()).web(flags));
}

function addControls(program: Command): void {
  const once = ["--idempotency-key <key>", "deliver at most once for this key"] as const;
  remote(program, "resume-hook", "send a payload to a hook", [`approval:E-1 '{"approved": true}'`], VALUE_HELP)
    .argument("<token>", "the hook's token")
    .argument("[value]", "the payload")
    .option(...once)
    .action(async (token, value, flags) => (await load.control()).resumeHook(token, value, flags));
  remote(program, "send-event", "send an event to a class-style run", ["$RUN paid @receipt.json"], VALUE_HELP)
    .argument(...RUN)
    .argument("<type>", "the event's type")
    .argument("[value]", "the payload")
    .option(...once)
    .action(async (run, type, value, flags) => (await load.control()).sendEvent(run, type, value, flags));
  remote(program, "cancel", "cancel a run", ['$RUN --graceful --reason "Out of stock"'])
    .argument(...RUN)
    .option("--graceful", "let the workflow clean up first")
    .option("--reason <text>", "why, for the run's record")
    .action(async (run, flags) => (await load.control()).cancel(run, flags));
  remote(program, "pause", "hold a run once its running steps have ended", ["$RUN"])
    .argument(...RUN)
    .action(async (run, flags) => (await load.control()).act("pause", run, flags));
  remote(program, "resume", "let a paused run go on", ["$RUN"])
    .argument(...RUN)
    .action(async (run, flags) => (await load.control()).act("resume", run, flags));
  remote(program, "restart", "run a run again, from its start or from a step", ["$RUN --from $STEP"])
    .argument(...RUN)
    .option("--from <step>", "a step's id, or its name in a class; earlier results are kept")
    .action(async (run, flags) => (await load.control()).restart(run, flags));
  remote(program, "delete", "stop a run and remove all that is stored of it", ["$RUN --yes"])
    .argument(...RUN)
    .option("-y, --yes", "do not ask first")
    .action(async (run, flags) => (await load.control()).remove(run, flags));
}

/** The last value would win, and a job would leave out the runs of the others without a word. */
function refuseRepeats(command: Command): Command {
  for (const option of command.options.filter(({ required, parseArg }) => required && !parseArg)) {
    option.argParser((value, earlier) => {
      if (earlier === undefined) return value;
      throw new InvalidArgumentError("Give this option once, and start a job for each value.");
    });
  }
  return command;
}

function addBulk(program: Command): void {
  const examples = ["retry --workflow order --created-after 2h", "cancel --attribute plan=free --yes"];
  const actions = ["cancel", "restart", "retry", "upgrade", "delete"];
  refuseRepeats(
    withFilter(remote(program, "bulk", "act on every run that matches, after showing how many do", examples)),
  )
    .addArgument(new Argument("<action>", "retry goes on from the step that failed").choices(actions))
    .option("--upgrade", "with retry, go on with the newest version where it matches the run's history")
    .option("--force", "with retry, go ahead even if that may repeat a step that has had its effect")
    .option("--dry-run", "only count the runs")
    .option("-y, --yes", "do not ask first")
    .option("--no-wait", "print the job's id, and do not follow it")
    .action(async (action, flags) => (await load.bulk()).bulk(action, flags));
  remote(program, "job", "follow a bulk job until it ends", ["$RUN"])
    .argument("<run>", "the id that `perdure bulk` printed")
    .action(async (run, flags) => (await load.bulk()).job(run, flags));
}

export function addRemoteCommands(program: Command): void {
  addDeploy(program);
  addCheck(program);
  addDoctor(program);
  program.commandsGroup("Runs, on a local or a deployed Worker:");
  addStart(program);
  addReaders(program);
  addControls(program);
  addBulk(program);
  addVersions(program);
}
