// When a Cron Trigger fires next. Cloudflare's dialect is in UTC, counts weekdays from 1 for Sunday, and has L, W and #.
const DAY_MS = 86_400_000;
/** The 29th of February can be eight years away. */
const MOST_DAYS = 8 * 366;
const MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split(" ");
const WEEKDAYS = "SUN MON TUE WED THU FRI SAT".split(" ");

const numbered = (field: string, names: string[]): string =>
  field.replace(/[A-Z]{3}/g, (name) => String(names.indexOf(name) + 1));

/** Throws for what it does not know, since no time is better than a wrong one. */
function valuesOf(field: string, least: number, most: number): number[] {
  const values = field.split(",").flatMap((part) => {
    const [isKnown, from, to, step] = /^(?:\*|(\d+)(?:-(\d+))?)(?:\/(\d+))?$/.exec(part) ?? [];
    const [first, last] = [Number(from ?? least), Number(to ?? (step ? most : (from ?? most)))];
    const stride = Number(step ?? 1);
    if (!isKnown || stride < 1 || [first, last].some((each) => each < least || each > most)) throw new RangeError(part);
    const size = most - least + 1;
    const length = Math.floor(((last - first + size) % size) / stride) + 1;
    return Array.from({ length }, (_, at) => least + ((first - least + at * stride) % size));
  });
  return values.sort((a, b) => a - b);
}

const dayIn = (date: Date, day: number): Date => new Date(Date.UTC(date.getUTCFullYear(), date.getUTCMonth(), day));
const lastDayIn = (date: Date): number => 32 - dayIn(date, 32).getUTCDate();

/** It never leaves the month. */
function nearestWeekday(date: Date, day: number): number {
  const weekday = dayIn(date, day).getUTCDay();
  if (weekday === 6) return day === 1 ? 3 : day - 1;
  return weekday === 0 ? day + (day === lastDayIn(date) ? -2 : 1) : day;
}

function dayTest(field: string): (date: Date) => boolean {
  const [isSpecial, back = 0, fixed, weekday] = /^(?:L(?:-(\d+))?|(\d+)(?=W))(W)?$/.exec(field) ?? [];
  const days = isSpecial ? [] : valuesOf(field, 1, 31);
  return (date) => {
    if (!isSpecial) return days.includes(date.getUTCDate());
    const day = Number(fixed ?? lastDayIn(date) - Number(back));
    return day <= lastDayIn(date) && date.getUTCDate() === (weekday ? nearestWeekday(date, day) : day);
  };
}

/** An L by itself is the last day of the week. */
function weekdayTest(given: string): (date: Date) => boolean {
  const field = given === "L" ? "7" : given;
  const [, plain = field, isLast, nth] = /^(\d)(?:(L)|#(\d))$/.exec(field) ?? [];
  const weekdays = valuesOf(plain, 1, 7);
  return (date) =>
    weekdays.includes(date.getUTCDay() + 1) &&
    (!isLast || date.getUTCDate() + 7 > lastDayIn(date)) &&
    (!nth || Math.ceil(date.getUTCDate() / 7) === Number(nth));
}

function firstAfter(cron: string, now: number): number | undefined {
  const [minute = "", hour = "", day = "", month = "", weekday = "", extra] = cron.trim().toUpperCase().split(/\s+/);
  const minutes = valuesOf(minute, 0, 59);
  const times = valuesOf(hour, 0, 23).flatMap((each) => minutes.map((past) => (each * 60 + past) * 60_000));
  const months = valuesOf(numbered(month, MONTHS), 1, 12);
  const tests = [dayTest(day), weekdayTest(numbered(weekday, WEEKDAYS))];
  const either = day !== "*" && weekday !== "*" ? "some" : "every";
  for (let days = 0; days < MOST_DAYS && !extra; days++) {
    const date = new Date(now - (now % DAY_MS) + days * DAY_MS);
    const isDue = months.includes(date.getUTCMonth() + 1) && tests[either]((test) => test(date));
    const time = isDue ? times.find((each) => +date + each > now) : undefined;
    if (time !== undefined) return +date + time;
  }
  return undefined;
}

export function nextFiring(cron: string, now: number): number | undefined {
  try {
    return firstAfter(cron, now);
  } catch {
    return undefined;
  }
}
