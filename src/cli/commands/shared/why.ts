import {
  type ChainStep,
  type Explanation,
  explainHolders,
  type Machine,
  markedBytes,
  type ObjectReference,
  type SizedObject,
  sizeText,
} from "../../../machine";
import { printable } from "../../../text";
import type { Command } from "../../command";
import type { Argument } from "../../grammar/argument";
import { needing, noMoreWords } from "../../grammar/combinators";
import type { Output } from "../../output/output";
import type { Column } from "../../output/view";
import { liveMachine, warnOfUnseen } from "./machine";
import type { Selector } from "./selector";
import { type ChosenSelector, chosenIds, withChoice } from "./snapshot";

/** The work of `prog why` and `map why`. */
export function whyCommand<T extends Disposable & { info(): { id: number } }>(
  kind: "program" | "map",
  selector: Argument<Selector<T>>,
  words: Pick<Command, "summary" | "description" | "example">,
): Command<{ object: Argument<ChosenSelector<T>>; end: Argument<void> }> {
  const explain = (machine: Machine, ids: readonly number[], out: Output): void => {
    const explanations = ids.map((id) => explainHolders(machine, { kind, id }));
    if (out.format === "table") out.table(CHAIN_COLUMNS, explanations.flatMap(chainRows));
    else out.matches({ plain: explanationText, columns: [] }, explanations);
    warnOfUnseen(machine, out);
  };
  return {
    ...words,
    args: { object: needing(2, withChoice(selector)), end: noMoreWords },
    run({ object }, { out }) {
      const ids = object.readEach((it) => it.info().id);
      explain(liveMachine(), ids, out);
    },
    fromSnapshot({ object }, { out }, snapshot) {
      explain(snapshot.machine, chosenIds(snapshot, kind, object.choice), out);
    },
  };
}

/** `prog 12 filter` */
export function objectText({ kind, id, name }: ObjectReference & { name: string }): string {
  return `${kind === "program" ? "prog" : kind} ${id} ${name}`.trimEnd();
}

export function sizedList(objects: readonly SizedObject[]): string {
  return objects.map((it) => `${objectText(it)} (${sizeText(it.bytes, it.estimated)})`).join(", ");
}

function chainText(chain: readonly ChainStep[]): string {
  return chain.map(({ text }) => text).join(" <- ");
}

function explanationText(it: Explanation): string {
  const heading = `${objectText(it)} (${it.type})`;
  const lines = [
    it.chains.length > 0 ? `${heading} is held by:` : `${heading} has no holder that can be seen.`,
    ...it.chains.map((chain) => `  ${chainText(chain)}`),
    ...(it.truncated ? ["  and more, which are not listed"] : []),
    ...(it.invisible
      ? ["These holders cannot be seen:", ...it.invisible.map((kind) => `  ${kind}`)]
      : []),
    ...(it.runs_on ?? []).map((hook) => `It runs within a program on ${hook}`),
    ...(it.members
      ? [`In place of its functions run ${it.members.map(objectText).join(", ")}`]
      : []),
    ...(it.use === "idle" ? ["No hook and no process reaches it."] : []),
    `Releasing it frees ${sizeText(it.bytes_freed, it.estimated)}: ${sizedList(it.frees)}`,
    ...(it.stays.length > 0 ? [`Others keep ${sizedList(it.stays)}`] : []),
  ];
  return lines.map((line) => `${printable(line)}\n`).join("");
}

type ChainRow = { readonly object: Explanation; readonly chain: readonly ChainStep[] };

function chainRows(object: Explanation): ChainRow[] {
  return (object.chains.length > 0 ? object.chains : [[]]).map((chain) => ({ object, chain }));
}

const CHAIN_COLUMNS: readonly Column<ChainRow>[] = [
  { title: "ID", cell: (it) => it.object.id },
  { title: "NAME", cell: (it) => it.object.name },
  { title: "FREES", cell: (it) => markedBytes(it.object.bytes_freed, it.object.estimated) },
  { title: "HOLDER", cell: (it) => it.chain.at(-1)?.kind ?? "unknown" },
  { title: "CHAIN", cell: (it) => chainText(it.chain) },
];
