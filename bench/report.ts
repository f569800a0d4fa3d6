// Figures, set against their targets, as a Markdown table.
import { CONTENDERS, type Contender, type Figures, type Lab, STYLES } from "./lab.ts";

export interface Target {
  /** Follows the number: "× the bare object". */
  unit: string;
  /** What is held against the bound, given one style's figure. It is NaN if a yardstick was left out. */
  measure(figure: number, style: Contender): number;
  least?: number;
  most?: number;
}

export interface Row {
  label: string;
  figures: Figures;
  targets?: Target[];
}

export type Workload = (lab: Lab) => Promise<Row[]>;

export const atMost = (most: number): Target => ({ unit: "", measure: (figure) => figure, most });

export const fasterThanCloudflare = ({ cloudflare = Number.NaN }: Figures, least: number): Target => ({
  unit: "× as fast as Cloudflare",
  measure: (figure) => cloudflare / figure,
  least,
});

export const nearBare = ({ bare = Number.NaN }: Figures, most: number): Target => ({
  unit: "× the bare object",
  measure: (figure) => figure / bare,
  most,
});

export const relativeTo = (base: Figures, what: string, most: number): Target => ({
  unit: `× ${what}`,
  measure: (figure, style) => figure / (base[style] ?? Number.NaN),
  most,
});

const format = (figure: number | undefined): string =>
  figure?.toLocaleString("en-US", figure < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 }) ?? "";

function verdict({ unit, measure, least, most }: Target, figures: Figures): string[] {
  const values = STYLES.map((style) => measure(figures[style] ?? Number.NaN, style)).filter(Number.isFinite);
  if (values.length === 0) return [];
  const isMet = values.every((value) => value >= (least ?? value) && value <= (most ?? value));
  const bound = least === undefined ? `at most ${format(most)}` : `at least ${format(least)}`;
  const outcome = `${bound}: ${isMet ? "met" : "MISSED"}`;
  return [unit ? `${values.map(format).join(" and ")} ${unit} (${outcome})` : outcome];
}

const line = (cells: string[]): string => `| ${cells.join(" | ")} |`;

export const HEADING = [
  line(["Workload", "Perdure, directives", "Perdure, classes", "Cloudflare's local engine", "Bare object", "Target"]),
  line(["---", "--:", "--:", "--:", "--:", "---"]),
].join("\n");

export const formatRow = ({ label, figures, targets = [] }: Row): string =>
  line([
    label,
    ...CONTENDERS.map((contender) => format(figures[contender])),
    targets.flatMap((target) => verdict(target, figures)).join("; "),
  ]);
