import type { ElfSymbol } from "../../elf/symbols";
import type { NewSection, NewSymbol } from "../../elf/writer";
import { SHN_LORESERVE, SHN_UNDEF, STB_GLOBAL, STB_LOCAL, STT_SECTION } from "../../uapi/elf";
import { EINVAL, ENOENT, EOPNOTSUPP } from "../../uapi/errno";
import { findMismatch } from "./compatibility";
import { LinkerError } from "./errors";
import type { Declaration, LinkInput } from "./input";
import type { MergedSections } from "./sections";

/** The symbols of jump tables are global, but have no BTF and belong to their file. */
const JUMP_TABLES = ".jumptables";

export interface Global {
  symbol: Mutable<NewSymbol>;
  /** The definition that counts, or while there is none, the first extern. */
  chosen: Declaration;
}

type Mutable<T> = { -readonly [K in keyof T]: T[K] };

export function isDefined({ symbol }: Declaration): boolean {
  return symbol.sectionIndex !== SHN_UNDEF;
}

/** The symbols of the linked object: every local one, and one for each global name. */
export class MergedSymbols {
  readonly all: NewSymbol[] = [];
  readonly globals = new Map<string, Global>();
  private readonly successors = new Map<ElfSymbol, NewSymbol>();
  private readonly ofSections = new Map<NewSection | number, NewSymbol>();

  constructor(private readonly sections: MergedSections) {}

  /** Undefined for a symbol in a section that is left out. */
  successorOf(symbol: ElfSymbol): NewSymbol | undefined {
    const global = symbol.binding === STB_LOCAL ? undefined : this.globals.get(symbol.name);
    return this.successors.get(symbol) ?? global?.symbol;
  }

  add(input: LinkInput): void {
    for (const symbol of input.symbols) {
      const moved = this.moved(symbol, input);
      if (!moved) continue;
      const isJumpTable = input.elf.sections[symbol.sectionIndex]?.name === JUMP_TABLES;
      if (symbol.type === STT_SECTION) {
        const shared = this.ofSections.get(moved.section) ?? this.keep({ ...moved, value: 0 });
        this.ofSections.set(moved.section, shared);
        this.successors.set(symbol, shared);
      } else if (symbol.binding === STB_LOCAL || isJumpTable) {
        this.successors.set(symbol, this.keep(moved));
      } else {
        this.resolve(declarationOf(symbol, input), moved);
      }
    }
  }

  private keep<S extends NewSymbol>(symbol: S): S {
    this.all.push(symbol);
    return symbol;
  }

  private moved(symbol: ElfSymbol, input: LinkInput): NewSymbol | undefined {
    const { name, type, binding, visibility, sectionIndex, value, size } = symbol;
    const isInSection = sectionIndex !== SHN_UNDEF && sectionIndex < SHN_LORESERVE;
    const { section, offset = 0 } = isInSection
      ? (this.sections.placementOf(input.elf.sections[sectionIndex]) ?? {})
      : { section: sectionIndex };
    if (section === undefined) return undefined;
    return { name, type, binding, visibility, section, value: value + offset, size };
  }

  /** A definition beats an extern, and a strong one a weak one. Among equals the first wins. */
  private resolve(next: Declaration, moved: NewSymbol): void {
    const global = this.globals.get(moved.name);
    if (!global) {
      this.globals.set(moved.name, { symbol: this.keep(moved), chosen: next });
      return;
    }
    const { symbol, chosen } = global;
    const conflict = findConflict(chosen, next);
    if (conflict) throw new LinkerError(next.input.name, conflict);
    const binding = moved.binding === STB_GLOBAL ? STB_GLOBAL : symbol.binding;
    const visibility = Math.max(symbol.visibility, moved.visibility);
    if (strengthOf(next) > strengthOf(chosen)) {
      global.chosen = next;
      Object.assign(symbol, moved);
    }
    Object.assign(symbol, { binding, visibility });
  }
}

const STRONG = 2;

function strengthOf(declaration: Declaration): number {
  if (!isDefined(declaration)) return 0;
  return declaration.symbol.binding === STB_GLOBAL ? STRONG : 1;
}

function findConflict(first: Declaration, second: Declaration): string | undefined {
  const { name } = first.symbol;
  const files = `${first.input.name} and ${second.input.name}`;
  if (strengthOf(first) === STRONG && strengthOf(second) === STRONG) {
    return `'${name}' is defined in both ${files}`;
  }
  const mismatch = findMismatch(first, second);
  if (mismatch) return `'${name}' differs between ${files}: ${mismatch}`;
  // An extern that names its section, such as .ksyms, asks for something that lives there.
  const misplaced = (extern: Declaration, other: Declaration): boolean =>
    !isDefined(extern) &&
    extern.type.section !== undefined &&
    extern.type.section !== other.type.section &&
    (isDefined(other) || other.type.section !== undefined);
  if (!misplaced(first, second) && !misplaced(second, first)) return undefined;
  const [a, b] = [first, second].map(({ type }) => type.section ?? "code");
  return `'${name}' differs between ${files}: it is in ${a} and in ${b}`;
}

function declarationOf(symbol: ElfSymbol, input: LinkInput): Declaration {
  const { btf, name } = input;
  const type = input.globalTypes.get(symbol.name);
  if (btf && type) return { input, btf, symbol, type };
  const withoutBtf = symbol.sectionIndex === SHN_UNDEF ? EOPNOTSUPP : EINVAL;
  const advice = btf ? "" : "; compile with -g";
  throw new LinkerError(
    name,
    `${name}: '${symbol.name}' has no BTF${advice}`,
    btf ? ENOENT : withoutBtf,
  );
}
