import type { Btf } from "../btf/btf";

/** The numbers of the reasons by their names, such as `NO_SOCKET`. They differ between kernels, and before 5.17 there are none. */
export function dropReasons(kernel: Btf): ReadonlyMap<string, number> {
  const id = kernel.find("skb_drop_reason", "enum");
  const reasons = id === undefined ? [] : kernel.expect(id, "enum").values;
  return new Map(
    reasons.map(({ name, value }) => [name.replace(/^SKB_(DROP_REASON_)?/, ""), Number(value)]),
  );
}
