import type { AppDescription, AppStep } from "../../../app";
import { printable } from "../../../text";
import type { Output } from "../../output/output";
import type { Column } from "../../output/view";

const FINGERPRINT_DIGITS = 12;

function lines(texts: readonly string[]): string {
  return texts.map((text) => `${printable(text)}\n`).join("");
}

/** People see it before it is carried out. Under JSON it is a part of the result. */
export function printPlan(steps: readonly AppStep[], out: Output): void {
  if (out.json) return;
  for (const { action, kind, name, target, details } of steps) {
    const subject = kind === "upgrade" ? "the last change" : `${kind} ${name}`;
    const head = `${action.padEnd(7)} ${subject}${target ? ` (${target})` : ""}`;
    out.text(lines([head, ...details.map((it) => `          ${it}`)]));
  }
  out.stdout.flush();
}

interface Part {
  readonly kind: string;
  readonly name?: string;
  readonly id?: number | undefined;
  readonly detail: string;
}

export const PART_COLUMNS: readonly Column<Part>[] = [
  { title: "KIND", cell: (it) => it.kind },
  { title: "NAME", cell: (it) => it.name },
  { title: "ID", cell: (it) => it.id },
  { title: "DETAIL", cell: (it) => it.detail },
];

export function partsOf({
  programs,
  attachments,
  filters,
  maps,
  problems,
}: AppDescription): Part[] {
  return [
    ...programs.map((it) => ({ ...it, kind: "program", detail: String(it.type) })),
    ...attachments.map((it) => ({ ...it, kind: "link", detail: `${it.program} on ${it.target}` })),
    ...filters.map(({ program, target }) => ({
      kind: "filter",
      name: program,
      id: programs.find(({ name }) => name === program)?.id,
      detail: target,
    })),
    ...maps.map((it) => ({
      ...it,
      kind: "map",
      detail: `${it.type}  max_entries ${it.max_entries}`,
    })),
    ...problems.map((detail) => ({ kind: "amiss", detail })),
  ];
}

export function appText(app: AppDescription): string {
  const { directory, fingerprint, settings, previous, attachments, filters, problems } = app;
  const parts = partsOf({ ...app, problems: [] });
  const width = parts.reduce((widest, { name = "" }) => Math.max(widest, name.length), 0);
  const idText = ({ id }: Part): string => (id === undefined ? "gone" : `id ${id}`);
  const idWidth = parts.reduce((widest, it) => Math.max(widest, idText(it).length), 0);
  const version = (it: Pick<AppDescription, "object" | "fingerprint">): string =>
    `object ${it.object}  fingerprint ${it.fingerprint.slice(0, FINGERPRINT_DIGITS)}`;
  return lines([
    `${directory}: ${fingerprint ? version(app) : "not installed yet"}`,
    ...settings,
    ...(previous ? [["previous:", version(previous), ...previous.settings].join("  ")] : []),
    ...parts.map((it) =>
      [it.kind.padEnd(7), it.name?.padEnd(width), idText(it).padEnd(idWidth), it.detail].join("  "),
    ),
    ...(attachments.length + filters.length === 0 ? ["it has no attachments"] : []),
    ...(problems.length === 0 ? ["nothing is amiss"] : problems.map((it) => `amiss: ${it}`)),
  ]);
}
