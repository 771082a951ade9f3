import { BpfMap } from "../../../map";
import { openEach } from "../../../sys";
import { parseU32 } from "../../../text";
import { BPF_MAP_TYPE_STRUCT_OPS } from "../../../uapi";
import { CommandError, UsageError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { reword } from "../../reword";
import { type Doubt, mapsNamed } from "../map/selector";
import { listingFailure } from "../shared/selector";

/** By id, by name, or with neither, every struct_ops map. */
export interface StructOpsSelection {
  /** As typed. */
  readonly id?: string;
  readonly name?: string;
  readonly warn?: (message: string) => void;
}

export const structOpsSelector: Argument<StructOpsSelection> = {
  syntax: "STRUCT_OPS_MAP",
  terms: [
    {
      name: "STRUCT_OPS_MAP",
      syntax: "{id STRUCT_OPS_MAP_ID | name STRUCT_OPS_MAP_NAME}",
      description: "A struct_ops map. Its name is that of the variable in the program's source.",
    },
  ],
  parse(words) {
    if (words.remaining !== 2) throw new UsageError();
    if (words.accept("id")) return { id: words.take() };
    if (words.accept("name")) return { name: words.take(), warn: words.listener.warn };
    throw new UsageError();
  },
};

/** Applies `visit` to each selected map, and gives the results. */
export function mapStructOps<R>(
  { id: typedId, name, warn = () => {} }: StructOpsSelection,
  visit: (map: BpfMap) => R,
  doubt: Doubt = "warn",
): R[] {
  if (typedId !== undefined) {
    const id = parseU32(typedId);
    if (!id) throw new CommandError(`invalid id ${typedId}`);
    using map = reword(`can't get map by id (${id})`, () => BpfMap.byId(id));
    if (isStructOps(map)) return [visit(map)];
    throw new CommandError(`${map.info().name} id ${id} is not a struct_ops map`);
  }
  const choice = name === undefined ? undefined : mapsNamed(name, doubt, warn);
  return reword(listingFailure(), () => {
    const ids: number[] = [];
    for (const map of BpfMap.all()) {
      if (isStructOps(map) && (choice?.matches(map) ?? true)) ids.push(map.info().id);
    }
    return Array.from(openEach(choice?.narrow(ids) ?? ids, BpfMap.byId), (map) => visit(map));
  });
}

/** A name that matches nothing is a failure. After an empty JSON array, bpftool adds no message. */
export function requireMatch({ name }: StructOpsSelection, count: number, silent = false): void {
  if (name === undefined || count > 0) return;
  const message = `no struct_ops found for ${name}`;
  throw silent ? new CommandError("", { notes: [message] }) : new CommandError(message);
}

function isStructOps(map: BpfMap): boolean {
  return map.info().type === BPF_MAP_TYPE_STRUCT_OPS;
}
