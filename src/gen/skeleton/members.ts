import { FormatError } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import { CDeclarations } from "../../btf/c/declarations";
import { TypeRecords } from "../../btf/records";
import { isEnum, isModifier, type TypeId } from "../../btf/types";
import { identifier, type Outline, type OutlinedMap, type SharedSection } from "./outline";

/** An unnamed struct as a member, or nothing if it would be empty. */
export function group(name: string, members: readonly string[]): string[] {
  return members.length === 0 ? [] : nested("struct", members, name);
}

function nested(opening: string, members: readonly string[], declarator: string): string[] {
  return [`${opening} {`, ...members.map((line) => `\t${line}`), `} ${declarator};`];
}

export function mapMembers({ maps }: Outline): string[] {
  return group(
    "maps",
    maps.map(({ member }) => `struct bpf_map *${member};`),
  );
}

export function programMembers({ programs }: Outline): string[] {
  return group(
    "progs",
    programs.map(({ member }) => `struct bpf_program *${member};`),
  );
}

/** The members of a skeleton's struct that have the object's own types, as lines of C. */
export class TypedMembers {
  private readonly declarations: CDeclarations;

  constructor(
    private readonly prefix: string,
    private readonly btf: Btf,
  ) {
    this.declarations = new CDeclarations(new TypeRecords(btf));
  }

  /** A pointer to a struct that lies over the whole section. */
  overlay({ member, variables, isKconfig }: SharedSection): string[] {
    const lines: string[] = [];
    let end = 0;
    for (const { name, member, type, offset, size } of variables) {
      if (offset < end) throw new FormatError(`the variable '${name}' overlaps the one before it`);
      // Every gap is spelled out, since a 32-bit host aligns less than BPF does.
      if (offset > end) lines.push(`char __pad${lines.length}[${offset - end}];`);
      const isAligned = offset % this.declarations.alignmentOf(type) === 0;
      const declaration = this.declarations.declare(type, member, 2, !isKconfig);
      lines.push(`${declaration}${isAligned ? "" : " __attribute__((packed))"};`);
      end = offset + size;
    }
    return nested(`struct ${this.prefix}__${member}`, lines, `*${member}`);
  }

  /** A struct with a pointer to each variable, for an object in which they may have moved. */
  pointers({ member, variables, isKconfig }: SharedSection): string[] {
    const lines = variables.map(({ member, type }) => {
      const declarator = this.isArray(type) ? `(*${member})` : `*${member}`;
      return `${this.declarations.declare(type, declarator, 2, !isKconfig)};`;
    });
    return nested(`struct ${this.prefix}__${member}`, lines, member);
  }

  /** Each struct_ops map's value as libbpf holds it before loading: programs for functions. */
  operations(maps: readonly OutlinedMap[]): string[] {
    const structs = maps.flatMap(({ member, operations }) => {
      if (operations === undefined) return [];
      const tag = `${this.prefix}__${member}__${identifier(this.btf.type(operations).name)}`;
      return nested(`struct ${tag}`, this.settableMembers(operations), `*${member}`);
    });
    return group("struct_ops", structs);
  }

  private settableMembers(id: TypeId): string[] {
    const { btf } = this;
    const { members, size } = btf.expect(id, "struct");
    const lines: string[] = [];
    let end = 0;
    const skipTo = (offset: number): void => {
      if (offset > end) lines.push(`char __pad${lines.length}[${offset - end}];`);
    };
    for (const { name, type, bitOffset, bitSize } of members) {
      const declaration = name && bitSize === 0 ? this.settable(type, identifier(name)) : undefined;
      if (!declaration) continue;
      skipTo(bitOffset / 8);
      lines.push(`${declaration};`);
      end = bitOffset / 8 + btf.sizeOf(type);
    }
    skipTo(size);
    return lines;
  }

  private settable(id: TypeId, member: string): string | undefined {
    const type = this.btf.resolve(id);
    if (type.kind === "int" || type.kind === "float" || isEnum(type)) {
      return this.declarations.declare(this.btf.resolveId(id), member, 3);
    }
    const isCallback = type.kind === "ptr" && this.btf.resolve(type.type).kind === "func_proto";
    return isCallback ? `struct bpf_program *${member}` : undefined;
  }

  /** Whether it is spelled with brackets, and not by a typedef's name. */
  private isArray(id: TypeId): boolean {
    if (this.btf.resolve(id).kind !== "array") return false;
    let type = this.btf.type(id);
    while (isModifier(type)) type = this.btf.type(type.type);
    return type.kind === "array";
  }
}
