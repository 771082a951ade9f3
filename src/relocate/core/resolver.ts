import type { Btf } from "../../btf/btf";
import { type BtfKind, isEnum, type TypeId } from "../../btf/types";
import { RelocationError } from "../target";
import { type Answer, type Question, questionOf, type Relocation } from "./question";

export interface Candidate {
  readonly btf: Btf;
  readonly id: TypeId;
}

export interface Resolution {
  readonly question: Question;
  /** The kernel's types that have the subject, with their answers, which all agree. */
  readonly matches: readonly (Candidate & { readonly answer: Answer })[];
  /** Nothing matches, but only because the subject has another type there. */
  readonly isMistyped: boolean;
}

/** Where to look for types: each group is read only if those before it have no type of the name. */
export type SearchOrder = readonly (() => readonly Btf[])[];

/** Answers an object's CO-RE relocations. Give them in the object's order, as libbpf takes them. */
export class CoreResolver {
  private readonly candidates = new Map<TypeId, readonly Candidate[]>();
  private readonly settled = new Map<string, Resolution>();

  constructor(
    private readonly local: Btf,
    private readonly searchOrder: SearchOrder,
  ) {}

  /** Programs ask for one field many times. The answer can change only while several types match. */
  resolve(relocation: Relocation): Resolution {
    const key = `${relocation.typeId} ${relocation.kind} ${relocation.access}`;
    const resolution = this.settled.get(key) ?? this.askCandidates(relocation);
    if (resolution.matches.length <= 1) this.settled.set(key, resolution);
    return resolution;
  }

  private askCandidates(relocation: Relocation): Resolution {
    const question = questionOf(this.local, relocation);
    const candidates = this.candidates.get(relocation.typeId) ?? this.search(relocation.typeId);
    const matches = candidates.flatMap(({ btf, id }) => {
      const answer = question.ask(btf, id);
      return answer ? { btf, id, answer } : [];
    });
    // A kernel may have several types of one name. Each field that is used rules some of them out.
    this.candidates.set(relocation.typeId, matches.length > 0 ? matches : candidates);
    const values = new Set(matches.map(({ answer }) => answer.value));
    if (values.size > 1) {
      throw new RelocationError(
        `${question.subject} is ambiguous: this kernel's types of that name give ${[...values].join(" and ")}`,
      );
    }
    const isMistyped =
      matches.length === 0 && candidates.some(({ btf, id }) => question.hasName?.(btf, id));
    return { question, matches, isMistyped };
  }

  private search(localId: TypeId): Candidate[] {
    const type = this.local.type(localId);
    if (!type.name) {
      throw new RelocationError(`CO-RE cannot look up an anonymous ${type.kind} in the kernel`);
    }
    const kinds: BtfKind[] = isEnum(type) ? ["enum", "enum64"] : [type.kind];
    for (const group of this.searchOrder) {
      const found = group().flatMap((btf) =>
        kinds.flatMap((kind) => btf.findFlavours(type.name, kind)).map((id) => ({ btf, id })),
      );
      if (found.length > 0) return found;
    }
    return [];
  }
}
