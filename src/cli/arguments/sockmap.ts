import type { BpfMap } from "../../handles/map";
import {
  BPF_FLOW_DISSECTOR,
  BPF_SK_MSG_VERDICT,
  BPF_SK_SKB_STREAM_PARSER,
  BPF_SK_SKB_STREAM_VERDICT,
  BPF_SK_SKB_VERDICT,
  bpf_attach_type_names,
} from "../../uapi/bpf";
import { EINVAL } from "../../uapi/errno";
import { CommandError, errnoStatus } from "../errors";
import { needing } from "../grammar/combinators";
import type { Argument } from "../grammar/command";
import { abbreviates } from "../grammar/words";
import { mapSelector } from "./map";
import { programSelector } from "./program";
import type { Selector } from "./selector";

export const ATTACH_FAILURE_STATUS = errnoStatus(EINVAL);

/** Each attach type with its older name, which alone may be abbreviated. */
const TYPES: readonly (readonly [type: number, alias?: string])[] = [
  [BPF_SK_SKB_STREAM_PARSER, "stream_parser"],
  [BPF_SK_SKB_STREAM_VERDICT, "stream_verdict"],
  [BPF_SK_MSG_VERDICT, "msg_verdict"],
  [BPF_SK_SKB_VERDICT, "skb_verdict"],
  [BPF_FLOW_DISSECTOR],
];

const map = mapSelector("write");

/** The flow dissector has no map. */
const target: Argument<{ type: number; map?: Selector<BpfMap> }> = {
  syntax: "ATTACH_TYPE [MAP]",
  terms: [
    {
      name: "ATTACH_TYPE",
      syntax: `{${TYPES.map(([type]) => bpf_attach_type_names[type]).join(" | ")}}`,
      description: `All but flow_dissector need a sockmap or sockhash as MAP. The older names work
too: ${TYPES.flatMap(([, alias]) => alias ?? []).join(", ")}.`,
    },
    ...(map.terms ?? []),
  ],
  parse(words) {
    const typed = words.take();
    const [type] =
      TYPES.find(
        ([it, alias]) =>
          typed === bpf_attach_type_names[it] || (alias && abbreviates(typed, alias)),
      ) ?? [];
    if (type === undefined) {
      throw new CommandError("invalid attach/detach type", { status: ATTACH_FAILURE_STATUS });
    }
    if (type === BPF_FLOW_DISSECTOR) return { type };
    words.require(2, ATTACH_FAILURE_STATUS);
    return { type, map: map.parse(words) };
  },
};

/** The arguments of `prog attach` and `prog detach`. */
export const attachArguments = {
  program: needing(3, programSelector, ATTACH_FAILURE_STATUS),
  target,
};
