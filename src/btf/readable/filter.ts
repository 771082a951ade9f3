import { FormatError, unlessRefused, within } from "../../base/errors";
import { groupBy } from "../../base/records";
import { ADDRESS_NAMES, parseAddress } from "../../text/address";
import {
  type Comparison,
  type Expression,
  parseExpression,
  type Word,
} from "../../text/expression";
import { quoteInput } from "../../text/json-input";
import type { Reader } from "../value/bits";
import type { Member, Members } from "./members";
import { exactRank, type Rank, type Scalar } from "./scalar";

/** Reads from a record in its two places. `slot` is the distance to the values of the CPU in question. */
export type Probe<T> = (data: DataView, first: number, second: number, slot: number) => T;

export interface Filter {
  readonly test: Probe<boolean>;
  /** The members that it looks at. */
  readonly members: readonly Member[];
  /** If nothing has passed, and something would have in another byte order: a sentence that says so. */
  advice(): string | undefined;
}

interface Operand {
  readonly name: string;
  readonly scalar: Scalar;
  readonly rank: Probe<Rank>;
}

const MIRRORED: Readonly<Record<Comparison, Comparison>> = {
  "==": "==",
  "!=": "!=",
  "<": ">",
  "<=": ">=",
  ">": "<",
  ">=": "<=",
};

const COMPARE: Readonly<Record<Comparison, (a: Rank, b: Rank) => boolean>> = {
  "==": (a, b) => a === b,
  "!=": (a, b) => a !== b,
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
};

/** Makes a test of records from the text of `where`. A FormatError says what is wrong with it. */
export function compileFilter(text: string, members: Members): Filter {
  return within("where", () => {
    const expression = parseExpression(text);
    const compiler = new FilterCompiler(members);
    const test = compiler.condition(expression);
    const rivals = flips(compiler.used).map((flipped) => ({
      flipped,
      test: new FilterCompiler(members, flipped).condition(expression),
    }));
    let hasPassed = false;
    let rival: (typeof rivals)[number] | undefined;
    const watching: Probe<boolean> = (data, first, second, slot) => {
      const passes = test(data, first, second, slot);
      hasPassed ||= passes;
      if (!hasPassed) rival ??= rivals.find((it) => it.test(data, first, second, slot));
      return passes;
    };
    const advice = (): string | undefined => {
      const words = [...(rival?.flipped.values() ?? [])].map(
        (it) => `as ${members.title(it)}=${guessOf(it)?.otherwise}`,
      );
      return hasPassed || !rival
        ? undefined
        : `nothing matches, but something would in the other byte order: add '${words.join(" ")}'`;
    };
    return { test: rivals.length > 0 ? watching : test, members: compiler.used, advice };
  });
}

/** Whether an expression can hold for a record of which only the first part is known. */
export function compileKeyFilter(
  text: string,
  members: Members,
  flipped?: ReadonlyMap<string, Member>,
): Probe<boolean> {
  const mayBe = (expression: Expression, wanted: boolean): Probe<boolean> => {
    if (expression.kind === "not") return mayBe(expression.operand, !wanted);
    if (expression.kind === "and" || expression.kind === "or")
      return joined(
        expression.operands.map((it) => mayBe(it, wanted)),
        (expression.kind === "or") === wanted,
      );
    const compiler = new FilterCompiler(members, flipped);
    const test = compiler.condition(expression);
    const isKnown = compiler.used.every(({ base }) => base === "first");
    return (...place) => !isKnown || test(...place) === wanted;
  };
  return mayBe(parseExpression(text), true);
}

/** A test of whole records and one of keys, which pass what matches in either byte order where that is only a guess. */
export function compileInEitherOrder(
  text: string,
  members: Members,
): [whole: Probe<boolean>, key: Probe<boolean>] {
  const orders = [undefined, ...flips(compileFilter(text, members).members)];
  return [
    joined(
      orders.map((it) => new FilterCompiler(members, it).condition(parseExpression(text))),
      true,
    ),
    joined(
      orders.map((it) => compileKeyFilter(text, members, it)),
      true,
    ),
  ];
}

function guessOf({ form }: Member): Scalar["guess"] {
  return form.kind === "leaf" ? form.scalar.guess : undefined;
}

/** The members, by path, that may be in the other byte order: the addresses, the ports, or both. */
function flips(used: readonly Member[]): ReadonlyMap<string, Member>[] {
  const doubtful = used.filter((it) => guessOf(it)?.flipped);
  const kinds = [...groupBy(doubtful, (it) => guessOf(it)?.what).values()];
  return (kinds.length > 1 ? [...kinds, doubtful] : kinds).map(
    (all) => new Map(all.map((it) => [it.path, it])),
  );
}

/** Reads one member wherever the record lies. */
export function probeOf<T>({ base, offset, cpus }: Member, read: Reader<T>): Probe<T> {
  if (base === "first") return (data, first) => read(data, first + offset);
  if (!cpus) return (data, _, second) => read(data, second + offset);
  return (data, _, second, slot) => read(data, second + slot + offset);
}

class FilterCompiler {
  readonly used: Member[] = [];

  constructor(
    private readonly members: Members,
    private readonly flipped: ReadonlyMap<string, Member> = new Map(),
  ) {}

  condition(expression: Expression): Probe<boolean> {
    switch (expression.kind) {
      case "and":
      case "or":
        return joined(
          expression.operands.map((it) => this.condition(it)),
          expression.kind === "or",
        );
      case "not": {
        const test = this.condition(expression.operand);
        return (data, first, second, slot) => !test(data, first, second, slot);
      }
      case "compare":
        return this.comparison(expression.operator, expression.left, expression.right);
      case "in":
        return joined(
          expression.choices.map((it) => this.membership(expression.operand, it)),
          true,
        );
      default: {
        const { name, scalar, rank } = this.operand(expression);
        if (scalar.literal({ kind: "word", text: "0", isQuoted: false }) !== 0) {
          throw new FormatError(
            `'${name}' is no condition by itself; compare it with ${scalar.expects}`,
          );
        }
        return (data, first, second, slot) => rank(data, first, second, slot) !== 0;
      }
    }
  }

  private comparison(operator: Comparison, left: Expression, right: Expression): Probe<boolean> {
    if (!this.namesMember(left) && this.namesMember(right))
      return this.comparison(MIRRORED[operator], right, left);
    const either = this.eitherEnd(left, (end) =>
      this.comparison(operator === "!=" ? "==" : operator, end, right),
    );
    // `port != 22` is to leave out both directions.
    if (either)
      return operator === "!="
        ? (data, first, second, slot) => !either(data, first, second, slot)
        : either;
    const compare = COMPARE[operator];
    const operand = this.operand(left);
    const { rank, scalar } = operand;
    const value = right.kind === "word" ? scalar.literal(right) : undefined;
    if (value === undefined && this.namesMember(right)) {
      const other = this.operand(right);
      if (kindOf(other.scalar) !== kindOf(scalar)) {
        throw new FormatError(
          `'${operand.name}' is ${kindOf(scalar)}, and '${other.name}' is ${kindOf(other.scalar)}`,
        );
      }
      return (data, first, second, slot) =>
        compare(rank(data, first, second, slot), other.rank(data, first, second, slot));
    }
    if (value === undefined) throw this.misfit(operand, right as Word);
    const { origin } = scalar;
    if (origin)
      return (data, first, second, slot) =>
        compare(origin() + BigInt(rank(data, first, second, slot)), value);
    return (data, first, second, slot) => compare(rank(data, first, second, slot), value);
  }

  private membership(left: Expression, choice: Word): Probe<boolean> {
    const either =
      this.eitherEnd(left, (end) => this.membership(end, choice)) ??
      this.eitherEnd(choice, (end) => this.membership(left, end));
    if (either) return either;
    if (left.kind === "word" && !this.namesMember(left) && choice.text === "key") {
      const tests = this.members.shownScalars().flatMap(({ member, scalar }) => {
        const covers = scalar.covers?.(left.text);
        return covers ? probeOf(this.member({ ...choice, text: member.path }), covers) : [];
      });
      if (tests.length > 0) return joined(tests, true);
    }
    if (left.kind === "word" && !this.namesMember(left) && this.namesMember(choice)) {
      const member = this.member(choice);
      const covers = member.scalar.covers?.(left.text);
      if (covers) return probeOf(member, covers);
    }
    const [low = "", high, more] = choice.isQuoted ? [] : choice.text.split("..");
    if (high !== undefined && more === undefined) {
      const atLeast = this.comparison(">=", left, { ...choice, text: low });
      return joined([atLeast, this.comparison("<=", left, { ...choice, text: high })], false);
    }
    const { rank, scalar } = this.operand(left);
    const network = scalar.network?.(choice.text);
    if (!network) return this.comparison("==", left, choice);
    const [lowest, highest] = network.map((it) => exactRank(BigInt(it))) as [Rank, Rank];
    return (data, first, second, slot) => {
      const value = rank(data, first, second, slot);
      return value >= lowest && value <= highest;
    };
  }

  /** For `addr` and `port`: a test that holds at one end. An end that cannot take the value is passed over. */
  private eitherEnd(
    word: Expression,
    testOf: (end: Word) => Probe<boolean>,
  ): Probe<boolean> | undefined {
    if (word.kind !== "word" || word.isQuoted) return undefined;
    const ends = this.members.ends(word.text).map((text) => ({ ...word, text }));
    const tests = ends.flatMap((end) => unlessRefused(() => testOf(end)) ?? []);
    return ends[0] && joined(tests.length > 0 ? tests : [testOf(ends[0])], true);
  }

  private operand(expression: Expression): Operand {
    if (expression.kind === "word") {
      const member = this.member(expression);
      return {
        name: expression.text,
        scalar: member.scalar,
        rank: probeOf(member, member.scalar.rank),
      };
    }
    if (expression.kind !== "mask")
      throw new FormatError("a condition cannot be compared; join conditions with 'and' or 'or'");
    const operand = this.operand(expression.operand);
    const { name, scalar, rank } = operand;
    if (!/integer|address$/.test(scalar.expects))
      throw new FormatError(
        `'&' is for integers and addresses, and '${name}' is ${kindOf(scalar)}`,
      );
    const mask = scalar.literal(expression.mask);
    if (mask === undefined) throw this.misfit(operand, expression.mask);
    return {
      name,
      scalar,
      rank: (data, first, second, slot) => masked(rank(data, first, second, slot), mask),
    };
  }

  private member({ text, isQuoted }: Word): Member & { readonly scalar: Scalar } {
    if (isQuoted) throw new FormatError(`expected a member, not the text ${quoteInput(text)}`);
    const member = this.members.findScalar(text);
    this.used.push(member);
    const flipped = this.flipped.has(member.path) && member.scalar.guess?.flipped;
    return flipped ? { ...member, scalar: flipped } : member;
  }

  private namesMember(expression: Expression): boolean {
    return (
      expression.kind !== "word" ||
      (!expression.isQuoted &&
        (this.members.has(expression.text) || this.members.ends(expression.text).length > 0))
    );
  }

  private misfit({ name, scalar }: Operand, { text, isQuoted }: Word): FormatError {
    const address = parseAddress(text);
    const isNetwork = address?.prefixLength !== undefined && scalar.network?.(text);
    const hint = isNetwork
      ? "; 'in' tests for a network"
      : address && !scalar.network
        ? `; 'as ${name}=${address.family}' reads it as an address`
        : "";
    const complaint = `'${name}' takes ${scalar.expects}, not ${quoteInput(text)}${hint}`;
    const looksLikeMember = !isQuoted && !address && /^[a-z_]/i.test(text);
    return new FormatError(
      looksLikeMember ? `${complaint}, and ${this.members.unknown(text).message}` : complaint,
    );
  }
}

/** Enums, flags and floats can all be compared with plain integers. */
function kindOf({ expects }: Scalar): string {
  if (expects === ADDRESS_NAMES.ipv6) return "an IP address";
  return /^(an integer|a number)/.test(expects) ? "a number" : expects;
}

/** `or` if `decisive` is true, and `and` if it is false. */
function joined(tests: readonly Probe<boolean>[], decisive: boolean): Probe<boolean> {
  if (tests.length === 1) return tests[0] as Probe<boolean>;
  return (data, first, second, slot) => {
    for (const test of tests) if (test(data, first, second, slot) === decisive) return decisive;
    return !decisive;
  };
}

function masked(value: Rank, mask: Rank): Rank {
  const fitsWord = typeof value === "number" && typeof mask === "number" && mask === mask >>> 0;
  return fitsWord ? (value & mask) >>> 0 : exactRank(BigInt(value) & BigInt(mask));
}
