import {
  counterpart,
  definitionChanges,
  entryCarriers,
  mapRecord,
  roleOf,
} from "../app/state/definitions";
import { slotsFit } from "../app/state/slots";
import { type ValueCarrier, valueCarrier } from "../app/state/values";
import { pairVariables, sourceName, startOf, variablesOf } from "../app/state/variables";
import type { Definition, MapRecord } from "../app/store/record";
import { readCString } from "../base/bytes";
import { catchFormatError, FormatError } from "../base/errors";
import { definedMembers, groupBy } from "../base/records";
import { cellText } from "../btf/readable/scalar";
import { LINKAGE_GLOBAL } from "../btf/types";
import { isLoss } from "../btf/value/convert";
import { isRecord, namedMembers, shapeOf } from "../btf/value/shape";
import type { SomeBindings } from "../object/bindings";
import type { BpfObject } from "../object/object";
import { functionsOf } from "../relocate/link";
import { globalVariables } from "../spec/configure";
import type { ExternSpec, ObjectSpec, ProgramSpec } from "../spec/types";
import { startingValue } from "./contents";
import { definitionsOf, signatureOf } from "./definitions";
import { programChanges, went } from "./program-changes";
import { byName, type Setting, settingsOf } from "./settings";

export type ObjectDifference = {
  readonly kind:
    | "license"
    | "program"
    | "function"
    | "map"
    | "variable"
    | "setting"
    | "type"
    | "extern";
  readonly name: string;
  readonly change: "added" | "removed" | "changed";
  readonly details: readonly string[];
  /**
   * What an upgrade does with its state. `refill` is for a map of programs or maps. `convert` is refused if a value does not fit;
   * `discard` is refused, if the part that goes holds anything, until that word takes the loss.
   */
  readonly upgrade?: "keep" | "convert" | "refill" | "discard" | undefined;
};

type Outcome = Pick<ObjectDifference, "details" | "upgrade">;

/**
 * What differs between two builds, and what that means for the state in an upgrade. Lines and
 * variables that have only moved make no difference.
 * @throws FormatError if their types are damaged.
 * @kernel none
 */
export function diffObjects(
  old: BpfObject<SomeBindings>,
  now: BpfObject<SomeBindings>,
): ObjectDifference[] {
  const [before, after] = [old.spec, now.spec];
  return [
    ...compared("license", [{ name: "license" }], [{ name: "license" }], () => ({
      details: went("it", before.license, after.license),
    })),
    ...compared("program", before.programs, after.programs, (a, b) => ({
      details: programChanges([a, before], [b, after]),
    })),
    ...firstProgramChange(before, after),
    ...compared("function", uncalled(before), uncalled(after), (a, b) => ({
      details: programChanges([a, before], [b, after]),
    })),
    ...mapDifferences(before, after),
    ...compared("map", callbacksOf(before), callbacksOf(after), (a, b) => ({
      details: [...new Set([...a.members.keys(), ...b.members.keys()])].flatMap((it) =>
        went(it, a.members.get(it) ?? "nothing", b.members.get(it) ?? "nothing"),
      ),
    })).filter(({ change }) => change === "changed"),
    ...variableDifferences(before, after),
    ...compared("setting", settingsOf(before), settingsOf(after), textChange),
    // One that comes or goes does so with what uses it.
    ...compared(
      "type",
      byName(definitionsOf(before)),
      byName(definitionsOf(after)),
      textChange,
    ).filter(({ change }) => change === "changed"),
    ...compared("extern", before.externs, after.externs, (a, b) => ({
      details: [
        ...went("weak", a.weak, b.weak),
        ...went("its type", externType(a, before), externType(b, after)),
      ],
    })),
  ];
}

/** `prog load` pins only the first. */
function firstProgramChange(
  { programs: olds }: ObjectSpec,
  { programs: news }: ObjectSpec,
): ObjectDifference[] {
  const [from, to] = [olds[0]?.name, news[0]?.name];
  const hasMoved = from !== to && news.some(({ name }) => name === from);
  return hasMoved
    ? [{ kind: "setting", name: "first program", change: "changed", details: went("it", from, to) }]
    : [];
}

/** Those that are there for a linker. The others are compared with their programs. */
function uncalled(spec: ObjectSpec): ProgramSpec[] {
  const called = new Set(spec.programs.flatMap((it) => functionsOf(it, spec)));
  return spec.subprograms
    .filter((it) => !called.has(it))
    .map((it) => ({ ...it, section: ".text", autoload: false, exceptionCallback: undefined }));
}

const LONGEST_SETTING = 100;

function textChange({ text: old }: Setting, { text: now }: Setting): Outcome {
  const isShort = (...texts: string[]): boolean =>
    texts.every((it) => it.length <= LONGEST_SETTING);
  if (old === now || isShort(old, now)) return { details: went("it", old, now) };
  const [before = [], after = []] = [old, now].map((it) => it.replace(/^\{/, "").split(/; |\} /));
  const at = before.findIndex((it, index) => it !== after[index]);
  const [from = "", to = ""] = [before[at], after[at]];
  return {
    details:
      from && to && isShort(from, to)
        ? went("the first part that differs", from, to)
        : ["it differs"],
  };
}

/** That of a kconfig value is compared with the variables. */
function externType(extern: ExternSpec, { btf }: ObjectSpec): string {
  return extern.kind === "kconfig" || !btf ? extern.kind : signatureOf(btf, extern.type);
}

/** The struct_ops maps, with the members that are set. */
function callbacksOf({ maps, btf }: ObjectSpec): { name: string; members: Map<string, string> }[] {
  return maps.flatMap(({ name, structOps, valueType, autocreate }) => {
    const shape = structOps && btf && shapeOf(btf, valueType);
    if (!structOps || !shape || !isRecord(shape)) return [];
    const members = namedMembers(shape).flatMap(
      ({ name: member, offset, shape: own }): [string, string][] => {
        const bytes = structOps.bytes.subarray(offset, offset + own.size);
        const isText = own.kind === "array" && own.isText;
        const text =
          structOps.programs.get(offset) ??
          (isText ? readCString(bytes) : `0x${Buffer.from(bytes).reverse().toString("hex")}`);
        return /^(0x0*)?$/.test(text) ? [] : [[member, text]];
      },
    );
    return { name, members: new Map([["autocreate", `${autocreate}`], ...members]) };
  });
}

const LONGEST_VALUE = 60;

function compared<T extends { name: string }>(
  kind: ObjectDifference["kind"],
  olds: readonly T[],
  news: readonly T[],
  compare: (old: T, now: T) => Outcome,
  pair = (old: T): T | undefined => news.find(({ name }) => name === old.name),
): ObjectDifference[] {
  const pairs = olds.map((old) => [old, pair(old)] as const);
  const upgrade = kind === "map" || kind === "variable" ? ("discard" as const) : undefined;
  const known = pairs.flatMap(([old, now]): ObjectDifference[] => {
    const outcome = now && compare(old, now);
    if (outcome?.details.length === 0) return [];
    return [
      definedMembers(
        { kind, name: old.name },
        outcome
          ? { change: "changed" as const, ...outcome }
          : { change: "removed" as const, details: [], upgrade },
      ),
    ];
  });
  const added = news.filter((it) => !pairs.some(([, now]) => now === it));
  return [
    ...known,
    ...added.map(({ name }) => ({ kind, name, change: "added" as const, details: [] })),
  ];
}

function carrying(
  carriers: readonly ValueCarrier[] | FormatError,
  others: readonly string[] = [],
): Outcome {
  if (carriers instanceof FormatError)
    return { details: [...others, carriers.message], upgrade: "discard" };
  const changes = carriers.flatMap((it) => it.changes);
  const isSame = others.length === 0 && carriers.every((it) => it.isSame);
  const details = [...others, ...changes.map(({ text }) => text)];
  return {
    details: details.length === 0 && !isSame ? ["its type has changed"] : details,
    upgrade: changes.some(isLoss) ? "discard" : isSame ? "keep" : "convert",
  };
}

const declarationsOf = ({ maps, btf }: ObjectSpec) => ({
  btf,
  maps: maps.map((it) => mapRecord(it, undefined)),
});

function typeOfPart({ maps, btf }: ObjectSpec, { name }: MapRecord, part: "key" | "value"): string {
  const map = maps.find((it) => it.name === name);
  const id = (map?.inner ?? map)?.[`${part}Type`];
  return id && btf ? signatureOf(btf, id) : "none";
}

/** A skeleton has only the global ones. */
function linkageOf({ btf }: ObjectSpec, name: string): string {
  const id = btf?.find(name, "var");
  return id && btf?.expect(id, "var").linkage === LINKAGE_GLOBAL ? "global" : "static or hidden";
}

function mapDifferences(before: ObjectSpec, after: ObjectSpec): ObjectDifference[] {
  const [olds, news] = [before, after].map((it) =>
    declarationsOf(it).maps.filter((map) => ["entries", "slots"].includes(roleOf(map))),
  ) as [MapRecord[], MapRecord[]];
  const compare = (old: MapRecord, now: MapRecord): Outcome => {
    const ofPair = (a: Definition, b: Definition): Outcome =>
      carrying(
        catchFormatError(() => Object.values(entryCarriers([a, before.btf], [b, after.btf]))),
        definitionChanges(a, b),
      );
    const own = ofPair(old, now);
    const inner = old.inner && now.inner ? ofPair(old.inner, now.inner).details : [];
    const sides = [
      [old, before.btf],
      [now, after.btf],
    ] as const;
    const outcome: Outcome = {
      details: [...own.details, ...inner.map((it) => `in its inner maps, ${it}`)],
      upgrade: roleOf(old) === "slots" ? (slotsFit(...sides) ? "refill" : "discard") : own.upgrade,
    };
    const slots = [old, now].map(
      (it) => it.slots.map(({ index, name }) => `${index}=${name}`).join(" ") || "none",
    );
    const pinning = (spec: ObjectSpec, { name }: MapRecord): string =>
      spec.maps.find((it) => it.name === name)?.pinByName ? "by name" : "none";
    const others = [
      ...went("its slots", slots[0], slots[1]),
      // A kernel takes a lock or a timer only in a map that has both types.
      ...(outcome.details.length > 0 ? [] : (["key", "value"] as const)).flatMap((it) =>
        went(`the type of its ${it}`, typeOfPart(before, old, it), typeOfPart(after, now, it)),
      ),
      ...went("its pinning", pinning(before, old), pinning(after, now)),
    ];
    return { ...outcome, details: [...outcome.details, ...others] };
  };
  return compared("map", olds, news, compare, (old) => counterpart(old, news));
}

function variableDifferences(before: ObjectSpec, after: ObjectSpec): ObjectDifference[] {
  const [old, now] = [declarationsOf(before), declarationsOf(after)];
  const valueIn = (spec: ObjectSpec, name: string): string => {
    const variable = globalVariables(spec).find((it) => it.name === name);
    return cellText((variable && startingValue(spec, variable)) ?? "?");
  };
  type Variable = ReturnType<typeof variablesOf>[number];
  const compare = (a: Variable, b: Variable): Outcome => {
    const outcome = carrying(catchFormatError(() => [valueCarrier(a, b, sourceName(a))]));
    const startsAlike =
      outcome.upgrade === "keep" &&
      startOf(before, a.map.name, a).equals(startOf(after, b.map.name, b));
    const [from = "", to = ""] = startsAlike
      ? []
      : [valueIn(before, a.name), valueIn(after, b.name)];
    // Bytes can differ where a value's text does not show them, as after the end of a string.
    const differs = !startsAlike && (from !== to || outcome.upgrade === "keep");
    const isTelling = from !== to && Math.max(from.length, to.length) <= LONGEST_VALUE;
    const start = !differs
      ? []
      : isTelling
        ? went("its starting value", from, to)
        : ["its starting value differs"];
    const place = [
      ...went("its section", a.map.section?.name, b.map.section?.name),
      ...went("its linkage", linkageOf(before, a.name), linkageOf(after, b.name)),
    ];
    return { ...outcome, details: [...outcome.details, ...start, ...place] };
  };
  const pairs = pairVariables(old, now);
  const news = variablesOf(now).map(
    (it) => pairs.find(({ to }) => to?.name === it.name && to.map.name === it.map.name)?.to ?? it,
  );
  const variables = compared(
    "variable",
    pairs.map(({ from }) => from),
    news,
    compare,
    (it) => pairs.find(({ from }) => from === it)?.to,
  );
  // The strings that a compiler has made are the programs' own.
  const constants = [old, now].map((it) =>
    [
      ...groupBy(
        variablesOf(it, "constants").filter(({ name }) => !name.includes(".")),
        sourceName,
      ).values(),
    ].flat(),
  ) as [Variable[], Variable[]];
  return [
    ...variables,
    ...compared("variable", ...constants, compare).map(({ upgrade, ...rest }) => rest),
  ];
}
