import type { BpfMap } from "../../../map/map";
import {
  BPF_SK_MSG_VERDICT,
  BPF_SK_SKB_STREAM_PARSER,
  BPF_SK_SKB_STREAM_VERDICT,
  BPF_SK_SKB_VERDICT,
  bpf_attach_type_names,
} from "../../../uapi/bpf";
import { EINVAL } from "../../../uapi/errno";
import { CommandError, errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { needing } from "../../grammar/combinators";
import { abbreviates } from "../../grammar/words";
import { mapSelector } from "../map/selector";
import type { Selector } from "../shared/selector";
import { programSelector } from "./selector";

export const ATTACH_FAILURE_STATUS = errnoStatus(EINVAL);

/** Each attach type with its older name, which alone may be abbreviated. */
const TYPES: readonly (readonly [type: number, alias: string])[] = [
  [BPF_SK_SKB_STREAM_PARSER, "stream_parser"],
  [BPF_SK_SKB_STREAM_VERDICT, "stream_verdict"],
  [BPF_SK_MSG_VERDICT, "msg_verdict"],
  [BPF_SK_SKB_VERDICT, "skb_verdict"],
];

const map = mapSelector("write");

const REUSEPORT = "sk_reuseport_select";

export type AttachTarget =
  | { readonly kind: "sockmap"; readonly type: number; readonly map: Selector<BpfMap> }
  | { readonly kind: "flow dissector" }
  | { readonly kind: "reuseport"; readonly socket: number };

const target: Argument<AttachTarget> = {
  syntax: `{ATTACH_TYPE MAP | flow_dissector | ${REUSEPORT} fd FD}`,
  terms: [
    {
      name: "ATTACH_TYPE",
      syntax: `{${TYPES.map(([type]) => bpf_attach_type_names[type]).join(" | ")}}`,
      description: `A hook of a sockmap or sockhash. The older names work too:
${TYPES.map(([, alias]) => alias).join(", ")}.`,
    },
    ...(map.terms ?? []),
    {
      name: `${REUSEPORT} fd FD`,
      description: "The SO_REUSEPORT group of a socket that the command inherits as FD.",
    },
  ],
  parse(words) {
    if (words.acceptExactly("flow_dissector")) return { kind: "flow dissector" };
    if (words.acceptExactly(REUSEPORT)) {
      words.require(2, ATTACH_FAILURE_STATUS);
      if (words.acceptExactly("fd")) return { kind: "reuseport", socket: words.takeU32("FD") };
      throw new CommandError(`expected 'fd', got: '${words.take()}'?`);
    }
    const typed = words.take();
    const [type] =
      TYPES.find(
        ([it, alias]) => typed === bpf_attach_type_names[it] || abbreviates(typed, alias),
      ) ?? [];
    if (type === undefined) {
      throw new CommandError("invalid attach/detach type", { status: ATTACH_FAILURE_STATUS });
    }
    words.require(2, ATTACH_FAILURE_STATUS);
    return { kind: "sockmap", type, map: map.parse(words) };
  },
};

/** The arguments of `prog attach` and `prog detach`. */
export const attachArguments = {
  program: needing(3, programSelector, ATTACH_FAILURE_STATUS),
  target,
};
