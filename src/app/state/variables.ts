import { createHash } from "node:crypto";
import { groupBy } from "../../base/records";
import type { Btf } from "../../btf/btf";
import type { RecordShape } from "../../btf/value/shape";
import type { ObjectSpec } from "../../spec/types";
import type { MapRecord, VariableRecord } from "../store/record";
import type { Parts } from "../store/version";
import { type Role, roleOf } from "./definitions";
import { type Typed, typed } from "./values";

/** A version before its maps exist. */
export type Declarations = Pick<Parts, "maps" | "btf">;

export interface Variable extends Typed, VariableRecord {
  readonly map: MapRecord;
}

export type VariablePair = { readonly from: Variable; readonly to: Variable | undefined };

/** Those that the version keeps in this map, which may be fewer than the map has room for. */
export function variablesIn(map: MapRecord, btf: Btf | undefined): Variable[] {
  const all = map.variables ?? declaredIn(map.section?.name, btf);
  return all.map((it) => ({ ...it, map, ...typed(btf, it.type, it.size) }));
}

export function declaredIn(section: string | undefined, btf: Btf | undefined): VariableRecord[] {
  const id = section && btf?.find(section, "datasec");
  if (!btf || !id) return [];
  return btf.expect(id, "datasec").entries.map(({ type: variable, offset, size }) => {
    const { name, type } = btf.expect(variable, "var");
    return { name, type, offset, size };
  });
}

export function variablesOf({ maps, btf }: Declarations, role: Role = "variables"): Variable[] {
  return maps.filter((map) => roleOf(map) === role).flatMap((map) => variablesIn(map, btf));
}

/** Some variables of one map, as a value's type. */
export function sectionShape(map: MapRecord, variables: readonly Variable[]): RecordShape {
  const members = variables.flatMap(({ name, offset, shape }) =>
    shape ? { name, offset, shape } : [],
  );
  return { kind: "section", name: "", size: map.valueSize, members, weight: members.length };
}

/** The bytes with which the object starts a variable. */
export function startOf(
  spec: ObjectSpec,
  map: string,
  { offset, size }: Pick<Variable, "offset" | "size">,
): Buffer {
  const bytes = spec.maps.find(({ name }) => name === map)?.globals?.bytes;
  return bytes?.subarray(offset, offset + size) ?? Buffer.alloc(size);
}

/** Without the number by which a compiler tells statics of one name apart, and which any edit can change. */
export function sourceName({ name }: Pick<Variable, "name">): string {
  return name.replace(/\.\d+$/, "");
}

/** Each old variable with the new one of its name, in whichever section. Of several, their marks tell which. */
export function pairVariables(old: Declarations, now: Declarations): VariablePair[] {
  const candidates = groupBy(variablesOf(now), sourceName);
  const isSameSource = old.btf && now.btf?.bytes.equals(old.btf.bytes);
  return [...groupBy(variablesOf(old), sourceName)].flatMap(([name, olds]) => {
    const news = candidates.get(name) ?? [];
    if (isSameSource || (olds.length === 1 && news.length <= 1))
      return olds.map((from, index) => ({ from, to: news[index] }));
    const pairs = olds.map((from) => ({ from, to: marked(from, olds, news) }));
    return pairs.map(({ from, to }) => ({
      from,
      to: pairs.filter((it) => it.to === to).length === 1 ? to : undefined,
    }));
  });
}

/** The new variable that alone has a mark which this one alone had. */
function marked(from: Variable, olds: Variable[], news: Variable[]): Variable | undefined {
  for (const [tier, mark] of from.marks?.entries() ?? []) {
    const [before, now] = [olds, news].map((all) => all.filter((it) => it.marks?.[tier] === mark));
    if (mark && before?.length === 1 && now?.length === 1) return now[0];
  }
  return undefined;
}

/**
 * Hashes of where the object uses a variable: in which functions, on which lines of source, at which
 * columns of those, and at which of the very same instructions. One is empty if the object does not tell.
 */
export function marksOf(spec: ObjectSpec, map: number, { offset, size }: VariableRecord): string[] {
  const uses = [...spec.programs, ...spec.subprograms].flatMap((owner) =>
    owner.references
      .filter((it) => it.kind === "data" && it.map === map)
      .filter((it) => "offset" in it && it.offset >= offset && it.offset < offset + size)
      .map(({ index }) => {
        const line = owner.lineInfo.find((it) => it.index === index && it.lineAndColumn >> 10 > 0);
        const text = line && spec.btf?.string(line.sourceLine).trim();
        const column = (line?.lineAndColumn ?? 0) & 0x3ff;
        return { owner, index, text: text && `${owner.name} ${text}`, column };
      }),
  );
  const hash = (all: readonly (string | undefined)[]): string =>
    all.length > 0 && all.every(Boolean)
      ? createHash("sha256")
          .update([...new Set(all)].sort().join("\n"))
          .digest("hex")
          .slice(0, 16)
      : "";
  return [
    hash(uses.map(({ owner }) => owner.name)),
    hash(uses.map(({ text }) => text)),
    hash(uses.map(({ text, column }) => text && `${text} ${column}`)),
    hash(uses.map(({ owner, index }) => `${owner.name} ${index} ${owner.code.toString("hex")}`)),
  ];
}
