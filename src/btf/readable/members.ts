import { FormatError } from "../../base/errors";
import { quoteInput } from "../../text/json-input";
import { someOf } from "../../text/printable";
import type { Place } from "../../text/template";
import { VALUE_FORMATS, type ValueFormat } from "../value/guess";
import { type Form, type GroupMember, type List, memberPath, type Overrides } from "./form";
import type { Scalar } from "./scalar";

const MOST_MEMBERS_LISTED = 40;
const MOST_ENDS = 256;

/** A record lies in one or two places, such as an entry's key and its value. */
export interface Root {
  /** `key`; or empty, if its members need no name before them. */
  readonly name: string;
  readonly base: Place["base"];
  readonly form: Form;
}

/** One member, wherever it lies in its record. */
export interface Member extends Place {
  /** `value.a.b[]`, or once it has been found, `value.a.b[2]`. */
  readonly path: string;
  readonly form: Form;
  /** The arrays on the way to it, whose first elements `offset` counts. */
  readonly arrays: readonly List[];
  /** The CPUs, if it has a value on each. `offset` is that on the first. */
  readonly cpus: List | undefined;
  /** False for a part of what is shown in one piece. */
  readonly isShown: boolean;
}

/** Finds members by as much of the end of their path as tells them apart. */
export class Members {
  private readonly all: Member[] = [];
  private readonly byEnding = new Map<string, Member[]>();

  constructor(private readonly roots: readonly Root[]) {
    for (const { name, base, form } of roots) {
      this.add({ path: name, base, offset: 0, form, arrays: [], cpus: undefined, isShown: true });
    }
  }

  /** What a table has a column for: every member that is shown, but for structs, which are opened. */
  columns(): Member[] {
    return this.all.filter(
      (it) => it.isShown && it.form.kind !== "group" && it.arrays.length === 0,
    );
  }

  /** Every value that is shown, those in arrays too. */
  shownScalars(): { member: Member; scalar: Scalar }[] {
    return this.all.flatMap((member) =>
      member.isShown && member.form.kind === "leaf" ? { member, scalar: member.form.scalar } : [],
    );
  }

  /** What `addr` or `port` stands for, unless one member has that name: those of the key, or else of the value. */
  ends(word: string): string[] {
    if (word !== "addr" && word !== "port") return [];
    const [named, other] = this.candidates(word).filter((it) => it.isShown);
    const isDeep = named?.base === "second" && named.path.split(".").length > 2;
    if (named && !other && !isDeep) return [];
    const all = this.shownScalars().flatMap(({ member, scalar }) =>
      scalar.role === word && member.arrays.length <= 1 ? member : [],
    );
    const ofKey = all.filter(({ base }) => base === "first");
    if (named && !other && ofKey.length > 0)
      throw new FormatError(
        `'${word}' may be ${named.path} or the key's; name the members that are meant`,
      );
    if (named && !other) return [];
    return (ofKey.length > 0 ? ofKey : all).flatMap(({ path, arrays: [list] }) =>
      list
        ? Array.from({ length: Math.min(list.length, MOST_ENDS) }, (_, i) =>
            path.replace("[]", `[${i}]`),
          )
        : path,
    );
  }

  /** The member's name within its key or value, or its whole path where that would be ambiguous. */
  title(member: Member): string {
    const root = this.roots.find(({ base }) => base === member.base)?.name;
    const short = root ? member.path.slice(root.length + 1) : member.path;
    const isClear = member.path[root?.length ?? 0] === "." && this.candidates(short).length === 1;
    return isClear ? short : member.path || "value";
  }

  has(text: string): boolean {
    return this.candidates(text).length > 0;
  }

  /** Throws a FormatError that lists the members if `text` names none, or several. */
  find(text: string): Member {
    const [member, other] = this.candidates(text);
    if (!member) throw this.unknown(text);
    if (other) {
      const paths = this.candidates(text).map(({ path }) => path);
      throw new FormatError(
        `'${text}' is ambiguous: it may be ${someOf(paths, MOST_MEMBERS_LISTED)}`,
      );
    }
    return member;
  }

  /** `find` for one value, with an index for each array on the way. */
  findScalar(text: string): Member & { readonly scalar: Scalar } {
    const member = this.find(text);
    const { form, arrays } = member;
    if (form.kind === "group") {
      const [prefix, other] = form.members.filter(
        (it) => it.form.kind === "leaf" && it.form.scalar.covers,
      );
      if (prefix && !other) return this.findScalar(memberPath(member.path, prefix.name));
      throw new FormatError(
        `'${text}' is no single value; its members are ${someOf(form.members.map((it) => it.name))}`,
      );
    }
    const indexes = Array.from(text.matchAll(/\[(\d+)\]/g), ([, digits]) => Number(digits));
    if (form.kind !== "leaf" || indexes.length !== arrays.length) {
      const example = `${member.path}${form.kind === "leaf" ? "" : "[]"}`.replaceAll("[]", "[0]");
      throw new FormatError(`'${text}' needs an index, as in ${example}`);
    }
    let { offset } = member;
    for (const [i, { length, stride }] of arrays.entries()) {
      const index = indexes[i] as number;
      if (index >= length)
        throw new FormatError(`'${text}' is past the end of an array of ${length}`);
      offset += index * stride;
    }
    return { ...member, offset, scalar: form.scalar };
  }

  unknown(text: string): FormatError {
    const titles = this.columns().map((it) => this.title(it));
    return new FormatError(
      `there is no member ${quoteInput(text)}; the members are ${someOf(titles, MOST_MEMBERS_LISTED)}`,
    );
  }

  private candidates(text: string): Member[] {
    const pattern = text.replace(/\[\d+\]/g, "[]");
    const found = this.byEnding.get(pattern) ?? [];
    const whole = found.filter(({ path }) => path === pattern);
    // In `struct { u64 value; }`, it is the member that is meant.
    const meansMember = found.length > 1 && whole[0]?.form.kind === "group";
    if (meansMember) return found.filter((it) => it !== whole[0]);
    const shown = found.filter(({ isShown }) => isShown);
    return whole.length > 0 ? whole : shown.length === 1 ? shown : found;
  }

  private add(member: Member): void {
    const { path, form } = member;
    if (form.kind === "cpus") {
      this.add({ ...member, form: form.element, cpus: form });
      return;
    }
    this.all.push(member);
    const steps = (path || "value").split(".");
    for (let first = 0; first < steps.length; first++) {
      const ending = steps.slice(first).join(".");
      const known = this.byEnding.get(ending);
      if (known) known.push(member);
      else this.byEnding.set(ending, [member]);
    }
    if (form.kind !== "leaf") this.addParts(member, form);
    else if (form.inside) this.addParts({ ...member, isShown: false }, form.inside);
  }

  private addParts(whole: Member, form: Form): void {
    if (form.kind === "list") {
      this.add({
        ...whole,
        path: `${whole.path}[]`,
        form: form.element,
        arrays: [...whole.arrays, form],
      });
    }
    const addMember = ({ name, offset, form }: GroupMember, isShown: boolean): void =>
      this.add({
        ...whole,
        path: memberPath(whole.path, name),
        offset: whole.offset + offset,
        form,
        isShown,
      });
    for (const it of form.kind === "group" ? form.members : []) {
      const { arms = [] } = it;
      addMember(
        { ...it, form: arms.find(({ name }) => name === it.name)?.form ?? it.form },
        whole.isShown,
      );
      for (const arm of arms) if (arm.name !== it.name) addMember(arm, false);
    }
  }
}

/** Formats by the names that a user gave, as formats by path. */
export function resolveOverrides(
  members: Members,
  formats: Readonly<Record<string, ValueFormat>> = {},
): Overrides {
  return new Map(
    Object.entries(formats).map(([name, format]) => {
      if (!VALUE_FORMATS.includes(format)) {
        throw new FormatError(
          `there is no format ${quoteInput(format)}; the formats are ${VALUE_FORMATS.join(", ")}`,
        );
      }
      if (/\[\d/.test(name))
        throw new FormatError(
          `'${name}': a format is for every element, so write [] without an index`,
        );
      return [members.find(name).path, format];
    }),
  );
}
