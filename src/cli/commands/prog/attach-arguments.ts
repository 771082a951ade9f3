import { SystemError } from "../../../base";
import type { SockmapHook } from "../../../link";
import type { BpfMap } from "../../../map";
import { EINVAL } from "../../../uapi";
import { CommandError, errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing } from "../../grammar/combinators";
import { abbreviates } from "../../grammar/words";
import type { Wording } from "../../reword";
import { mapSelector } from "../map/selector";
import type { Selector } from "../shared/selector";
import { programSelector } from "./selector";

export const ATTACH_FAILURE_STATUS = errnoStatus(EINVAL);

/** Each hook with its older name, which alone may be abbreviated. */
const HOOKS: readonly (readonly [hook: SockmapHook, alias: string])[] = [
  ["sk_skb_stream_parser", "stream_parser"],
  ["sk_skb_stream_verdict", "stream_verdict"],
  ["sk_msg_verdict", "msg_verdict"],
  ["sk_skb_verdict", "skb_verdict"],
];

const map = mapSelector("write");

const REUSEPORT = "sk_reuseport_select";

export type AttachTarget =
  | { readonly kind: "sockmap"; readonly hook: SockmapHook; readonly map: Selector<BpfMap> }
  | { readonly kind: "flow dissector" }
  | { readonly kind: "reuseport"; readonly socket: number };

const target: Argument<AttachTarget> = {
  syntax: `{ATTACH_TYPE MAP | flow_dissector | ${REUSEPORT} fd FD}`,
  terms: [
    {
      name: "ATTACH_TYPE",
      syntax: `{${HOOKS.map(([hook]) => hook).join(" | ")}}`,
      description: `A hook of a sockmap or sockhash. The older names work too:
${HOOKS.map(([, alias]) => alias).join(", ")}.`,
    },
    ...(map.terms ?? []),
    {
      name: `${REUSEPORT} fd FD`,
      description: "The SO_REUSEPORT group of a socket that the command inherits as FD.",
    },
  ],
  parse(words) {
    if (words.peek() === "flow_dissector" && words.accept("flow_dissector"))
      return { kind: "flow dissector" };
    if (words.acceptExactly(REUSEPORT)) {
      words.require(2, ATTACH_FAILURE_STATUS);
      if (words.acceptExactly("fd")) return { kind: "reuseport", socket: words.takeU32("FD") };
      throw new CommandError(`expected 'fd', got: '${words.take()}'?`);
    }
    const typed = words.take();
    const [hook] = HOOKS.find(([it, alias]) => typed === it || abbreviates(typed, alias)) ?? [];
    if (hook === undefined) {
      throw new CommandError("invalid attach/detach type", { status: ATTACH_FAILURE_STATUS });
    }
    words.require(2, ATTACH_FAILURE_STATUS);
    return { kind: "sockmap", hook, map: map.parse(words) };
  },
};

/** The arguments of `prog attach` and `prog detach`. */
export const attachArguments = {
  program: needing(3, programSelector, ATTACH_FAILURE_STATUS),
  target,
};

export function attachFailure(action: string, { kind }: AttachTarget): Wording {
  const message = `failed prog ${action} ${kind === "reuseport" ? "socket" : "map"}`;
  return { message, only: SystemError, status: ATTACH_FAILURE_STATUS };
}
