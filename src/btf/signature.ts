import { MAX_TYPE_DEPTH } from "../base/limits";
import type { Btf } from "./btf";
import { type FuncProtoType, LINKAGE_STATIC, type TypeId } from "./types";

/** bpftool prints nothing for a longer one. The bound also ends cyclic and exploding types. */
const LONGEST_SIGNATURE = 1023;

/**
 * A type as bpftool spells it beside code and struct_ops members: `const char * `, `u8 [16]`,
 * `int f(struct xdp_md * ctx)`. It is not C. As in bpftool, the result is empty if it would be too
 * long or the type holds a tag.
 */
export function typeSignature(btf: Btf, id: TypeId): string {
  let text = "";
  let failed = false;

  function spellFunction(name: string, prototype: FuncProtoType, depth: number): void {
    spell(prototype.type, depth);
    text += `${name}(`;
    for (const [index, parameter] of prototype.params.entries()) {
      if (index > 0) text += ", ";
      if (parameter.type === 0) {
        text += "...";
      } else {
        spell(parameter.type, depth);
        text = parameter.name ? text + parameter.name : text.replace(/ $/, "");
      }
      if (failed) return;
    }
    text += ")";
  }

  function spell(current: TypeId, outerDepth: number): void {
    const depth = outerDepth + 1;
    failed ||= depth > MAX_TYPE_DEPTH || text.length > LONGEST_SIGNATURE;
    if (failed) return;
    const type = btf.type(current);
    switch (type.kind) {
      case "void":
        text += "void ";
        break;
      case "int":
      case "float":
      case "typedef":
        text += `${type.name} `;
        break;
      case "struct":
      case "union":
      case "enum":
      case "enum64":
        text += `${type.kind.replace("64", "")} ${type.name} `;
        break;
      case "fwd":
        text += `${type.isUnion ? "union" : "struct"} ${type.name} `;
        break;
      case "array":
        spell(type.type, depth);
        text += `[${type.length}]`;
        break;
      case "ptr":
        spell(type.type, depth);
        text += "* ";
        break;
      case "const":
      case "volatile":
      case "restrict":
        text += `${type.kind} `;
        spell(type.type, depth);
        break;
      case "type_tag":
      case "decl_tag":
        failed = true;
        break;
      case "func":
        spellFunction(type.name, btf.expect(type.type, "func_proto"), depth);
        break;
      case "func_proto":
        spellFunction("", type, depth);
        break;
      case "var":
        if (type.linkage === LINKAGE_STATIC) text += "static ";
        spell(type.type, depth);
        text += ` ${type.name}`;
        break;
      case "datasec":
        text += `section ("${type.name}") `;
        break;
    }
  }

  spell(id, 0);
  return failed || text.length > LONGEST_SIGNATURE ? "" : text;
}
