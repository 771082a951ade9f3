import { resolve } from "node:path";
import type { AppAttachment } from "../../../app";
import { SOCKMAP_HOOKS } from "../../../link";
import type { BpfObject } from "../../../object";
import type { Resources } from "../../../sys";
import type { Argument } from "../../grammar/argument";
import { flag, keywords, needing, ownKeyword, word } from "../../grammar/combinators";
import { LOAD_KEYWORDS } from "../prog/load-arguments";
import { ATTACH, type AttachRequest } from "../shared/attach-arguments";
import { notAKeyword } from "../shared/reading-arguments";

export const appDirectory = word("DIR", "The application's directory, in a bpffs.");

export const DRY_RUN = ownKeyword(flag, "Prints the plan, and changes nothing.");

export const DISCARD = {
  value: needing(1, word("NAME")),
  description:
    "Allows the loss of a map's entries, of a member such as conns.flags, or of a variable.",
  own: true,
  repeats: true,
} as const;

interface AppAttachRequest extends Pick<AttachRequest, "program"> {
  readonly target: (owner: Resources) => AppAttachment["target"];
  /** The words of a TARGET `map`: how it is selected, by what, and perhaps a hook. */
  readonly mapWords: readonly (string | undefined)[];
}

const attachment: Argument<AppAttachRequest> = {
  ...ATTACH.value,
  syntax: "PROG_NAME {TARGET | dev IF {tc_ingress | tc_egress} [prio N]}",
  parse(words) {
    const direction = (["ingress", "egress"] as const).find((it) => words.peek(3) === `tc_${it}`);
    if (direction && words.peek(1) === "dev") {
      const [program, , name] = [words.take(), words.take(), words.take(), words.take()];
      const priority = words.acceptExactly("prio") ? words.takeU32("priority") : undefined;
      return { program, target: () => ({ kind: "tc", name, direction, priority }), mapWords: [] };
    }
    const mapWords = words.peek(1) === "map" ? [2, 3, 4].map((ahead) => words.peek(ahead)) : [];
    return { ...ATTACH.value.parse(words), mapWords };
  },
};

/** A TARGET may name one of the object's own maps, which need not exist yet. */
export function openAttachment(
  { program, target, mapWords: [how, which = "", next] }: AppAttachRequest,
  { maps }: BpfObject,
  directory: string,
  owner: Resources,
): AppAttachment {
  const own = maps.find(({ name }) =>
    how === "pinned"
      ? resolve(which) === resolve(directory, "maps", name)
      : how === "name" && which === name,
  );
  if (!own) return { program, target: target(owner) };
  const hook = SOCKMAP_HOOKS.find((it) => it === next);
  return {
    program,
    target: { kind: "map", map: own.name, attachType: hook },
  };
}

const { dev, pinmaps, autoattach, ...APP_LOAD_KEYWORDS } = LOAD_KEYWORDS;

export const applySettings = keywords(
  {
    ...APP_LOAD_KEYWORDS,
    attach: {
      ...ATTACH,
      value: attachment,
      description: `${ATTACH.description} Links follow the order of these words, so dev takes no before or after.`,
    },
    unset: {
      value: needing(1, word("NAME")),
      description:
        "Forgets the set or resize that is remembered for NAME, which returns to the object's.",
      own: true,
      repeats: true,
    },
    discard: DISCARD,
    dry_run: DRY_RUN,
  },
  notAKeyword,
);
