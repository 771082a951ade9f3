import type { Btf } from "../../btf/btf";
import { KERNELS_OWN } from "../../btf/value/mask";
import { isRecord, namedMembers, type Shape, strideOf } from "../../btf/value/shape";
import type { AccessSize } from "../../insn/assemble";
import { specialFields } from "../state/special-fields";
import type { MemberWrites } from "../store/record";

/** The bytes of a value that are merged as one: a member, or those that share bytes or make one address. */
export interface Cell {
  readonly offset: number;
  readonly size: number;
  /** What the programs do to it. */
  readonly use: "add" | "store" | "none";
}

/** Text and addresses are one value. The elements of a longer array are each their own. */
const [LONGEST_ADDRESS, LONGEST_CELL] = [16, 256];

export function cellsOf(
  value: Shape,
  btf: Btf | undefined,
  writes: MemberWrites | undefined,
): Cell[] {
  const cells: Cell[] = [];
  const special = new Set(specialFields(value, btf, "value").map(({ path }) => path));
  const [added, stored] = [new Set(writes?.added), new Set(writes?.stored)];
  const add = (shape: Shape, offset: number, path: string): void => {
    if (special.has(path) || shape.size === 0) return;
    if (isRecord(shape)) {
      for (const it of KERNELS_OWN.test(shape.name) ? [] : namedMembers(shape))
        add(it.shape, offset + it.offset, `${path}.${it.name}`);
    } else if (shape.kind !== "array") {
      const isCounter = added.has(path) && shape.kind === "integer" && !shape.irregular;
      const use = isCounter ? "add" : added.has(path) || stored.has(path) ? "store" : "none";
      cells.push({ offset, size: shape.size, use });
    } else {
      const element = `${path}[]`;
      const isOne =
        shape.element.kind === "integer" &&
        !added.has(element) &&
        (shape.element.size === 1 || shape.size === LONGEST_ADDRESS);
      const use = stored.has(element) ? "store" : "none";
      for (let at = 0; at < shape.size; at += isOne ? LONGEST_CELL : strideOf(shape)) {
        if (isOne)
          cells.push({ offset: offset + at, size: Math.min(LONGEST_CELL, shape.size - at), use });
        else add(shape.element, offset + at, element);
      }
    }
  };
  add(value, 0, "value");
  const counters = cells.filter(({ use }) => use === "add");
  const apart = cells.flatMap((it) => (it.use === "none" ? beside(it, counters) : it));
  return joined(apart.sort((a, b) => a.offset - b.offset));
}

/** What is left of a member that no program writes, without the counters of a union's other arms. */
function beside(cell: Cell, counters: readonly Cell[]): Cell[] {
  const end = cell.offset + cell.size;
  const inside = counters.find((it) => it.offset < end && cell.offset < it.offset + it.size);
  if (!inside) return [cell];
  const after = inside.offset + inside.size;
  return [
    { ...cell, size: inside.offset - cell.offset },
    { ...cell, offset: after, size: end - after },
  ].flatMap((it) => (it.size > 0 ? beside(it, counters) : []));
}

/** The arms of a union, and bitfields, overlap. */
function joined(cells: readonly Cell[]): Cell[] {
  const all: Cell[] = [];
  for (const cell of cells) {
    const last = all.at(-1);
    if (!last || cell.offset >= last.offset + last.size) all.push(cell);
    else if (cell.offset !== last.offset || cell.size !== last.size || cell.use !== last.use) {
      const size = Math.max(last.size, cell.offset + cell.size - last.offset);
      all.splice(-1, 1, {
        ...last,
        size,
        use: last.use === "none" && cell.use === "none" ? "none" : "store",
      });
    }
  }
  return all;
}

/** The widest aligned words that make up a cell. */
export function wordsOf({ offset, size }: Cell): [offset: number, size: AccessSize][] {
  const words: [number, AccessSize][] = [];
  for (let at = offset; at < offset + size; ) {
    const width = ([8, 4, 2] as const).find((it) => at % it === 0 && at + it <= offset + size) ?? 1;
    words.push([at, width]);
    at += width;
  }
  return words;
}

export function bytesIn(
  value: Buffer,
  { offset, size }: Pick<Cell, "offset" | "size">,
  slot = 0,
): Buffer {
  return value.subarray(slot + offset, slot + offset + size);
}
