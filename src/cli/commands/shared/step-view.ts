import { posix } from "node:path";
import { cellText, isPadding, type Value } from "../../../btf";
import type { StepPlace } from "../../../program";
import type { Step } from "../../../query";
import { printable } from "../../../text";
import type { Output } from "../../output/output";

/** `{saddr=10.0.1.5 dport=53}`, without padding. */
export function valueText(value: Value): string {
  if (typeof value !== "object" || Array.isArray(value)) return cellText(value);
  const shown = Object.entries(value).filter(([name]) => !isPadding(name));
  return `{${shown.map(([name, it]) => `${cellText(name)}=${valueText(it)}`).join(" ")}}`;
}

export function lineText({ file, line }: Omit<StepPlace, "program">): string {
  return file === undefined ? "-" : printable(`${posix.basename(file)}:${line}`);
}

/** `lookup policy {identity=1002}: miss` */
export function callText({ call = "", map, key, value, ifindex, result }: Step): string {
  const [keyText, stored] = [key, value].map((it) => (it === undefined ? it : valueText(it)));
  const isLookup = call === "lookup";
  const words = [
    ...[call, map && printable(map), keyText, ifindex !== undefined && `ifindex ${ifindex}`],
    !isLookup && stored !== undefined && `= ${stored}`,
  ];
  const outcome = (isLookup && stored) || result;
  return `${words.filter(Boolean).join(" ")}${outcome ? `: ${outcome}` : ""}`;
}

/** The lines below an event that was traced with `explain`. */
export function seenSteps({
  steps = [],
  steps_lost,
}: {
  steps?: readonly Step[] | undefined;
  steps_lost?: true | undefined;
}): string {
  return `${stepLines(steps)}${steps_lost ? "  (some steps were lost)\n" : ""}`;
}

/** The same as one cell, for CSV. */
export function stepsCell(it: Parameters<typeof seenSteps>[0]): string {
  return seenSteps(it).trim().replace(/\n +/g, "; ").replace(/ {2,}/g, " ");
}

export function warnOfLostSteps(count: bigint, out: Output): void {
  if (count > 0n)
    out.warn(
      `steps were lost ${count} times, since a run was too long or interrupted, came too fast, or its program had just been replaced`,
    );
}

/** With `withSource`, each line has its text, and a call stands below it. */
export function stepLines(steps: readonly Step[], withSource = false): string {
  const places = steps.map((it) => [printable(it.program), lineText(it)] as const);
  const [names, lines] = [0, 1].map((column) =>
    places.reduce((most, it) => Math.max(most, it[column]?.length ?? 0), 0),
  );
  const texts = steps.map((step, index) => {
    const [program = "", line = ""] = places[index] ?? [];
    const head = `  ${program.padEnd(names ?? 0)}  ${line.padEnd(lines ?? 0)}  `;
    if (!withSource) return `${head}${callText(step)}\n`;
    const call = step.call ? `${" ".repeat(head.length)}  -> ${callText(step)}\n` : "";
    return `${head}${printable(step.text ?? "")}\n${call}`;
  });
  return texts.join("");
}
