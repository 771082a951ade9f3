import { TsbpfError } from "../../base/errors";
import { readTextIfPossible } from "../../file/input";
import { moduleBtfs } from "../../host/btf/kernel";
import type { Host } from "../../host/host";
import {
  chainPrograms,
  failedSendProgram,
  freeingProgram,
  XDP_FAILURES,
} from "../../packet/observer/drops";
import { forgettingProgram, growingProgram, grownProgram } from "../../packet/observer/follow";
import type { TraceSetup } from "../../packet/observer/program";
import { Observer, ObserverSet } from "../observer";

const NAME = "tsbpf_drops";
const CHAIN = "nft_do_chain";
/** With two tracepoints, these are the ways in which an sk_buff ends. The first covers most; a kernel may lack the others. */
const FREEING = ["skb_release_data", "kfree_skb_partial", "napi_skb_free_stolen_head"];
/** The first keeps the sk_buff, and the others may return another. */
const GROWING = ["pskb_expand_head", "skb_expand_head", "skb_realloc_headroom"];

/** Observes the packets that the kernel frees, the chains of nftables, and the redirects of XDP that fail. */
export class DropObservers implements Disposable {
  readonly observers = new ObserverSet<string>();
  private readonly failures = new Map<string, string>();

  constructor(
    private readonly setup: TraceSetup,
    private readonly host: Host,
  ) {}

  get isObserving(): boolean {
    return this.observers.has("kfree_skb");
  }

  /** nftables may be loaded at any time. It gives a sentence for each kind of drop that is not seen. */
  update(): string[] {
    const { setup } = this;
    const { noteMap, follow, kernel } = setup;
    const onTracepoint = (name: string, what: string, code: () => Buffer, key = name): void =>
      this.add(key, what, () => Observer.onTracepoint(name, NAME, code()));
    if (noteMap !== undefined) {
      onTracepoint("kfree_skb", "the kernel's drops", () =>
        freeingProgram(setup, noteMap, this.argumentsOfFreeing()),
      );
      for (const failure of XDP_FAILURES)
        onTracepoint(failure.tracepoint, "the packets that XDP fails to send", () =>
          failedSendProgram(setup, noteMap, failure),
        );
      if (this.isObserving && this.hasNftables())
        this.add(CHAIN, "the chains of nftables", () => this.onChains(noteMap));
    }
    if (!follow) return [...this.failures.values()];
    const entry = forgettingProgram(follow);
    // A tracepoint's programs run in the order of their coming, so a drop is reported before it is forgotten.
    for (const name of ["kfree_skb", "consume_skb"])
      onTracepoint(name, "the ends of packets", () => entry, `${name} ends`);
    const present = (names: string[]): string[] =>
      names.filter((it, index) => index === 0 || kernel.find(it, "func") !== undefined);
    for (const name of present(GROWING)) {
      const exit = (count: number): Buffer =>
        grownProgram(follow, name === GROWING[0] ? undefined : 8 * count);
      this.add(name, `the packets that ${name} grows`, () =>
        Observer.onFunction(name, kernel, { name: NAME, entry: growingProgram(follow), exit }),
      );
    }
    for (const name of present(FREEING))
      this.add(name, `the packets that ${name} ends`, () =>
        Observer.onFunction(name, kernel, { name: NAME, entry }),
      );
    return [...this.failures.values()];
  }

  [Symbol.dispose](): void {
    this.observers[Symbol.dispose]();
  }

  private add(key: string, what: string, make: () => Observer): void {
    if (this.observers.has(key) || this.failures.has(key)) return;
    try {
      this.observers.set(key, make());
    } catch (error) {
      if (!(error instanceof TsbpfError)) throw error;
      this.failures.set(key, `${what} cannot be traced: ${error.message}`);
    }
  }

  private argumentsOfFreeing(): number {
    const { kernel } = this.setup;
    const pointer = kernel.resolve(kernel.find("btf_trace_kfree_skb", "typedef") ?? 0);
    return pointer.kind === "ptr" ? kernel.expect(pointer.type, "func_proto").params.length - 1 : 2;
  }

  private hasNftables(): boolean {
    if (this.observers.has(CHAIN) || this.failures.has(CHAIN)) return false;
    const isLoaded = /^nf_tables .* Live /m.test(readTextIfPossible("/proc/modules") ?? "");
    return isLoaded || this.setup.kernel.find(CHAIN, "func") !== undefined;
  }

  private onChains(noteMap: number): Observer {
    const { btf = this.setup.kernel, id } = moduleBtfs(this.host, "nf_tables")[0] ?? {};
    if (btf.find(CHAIN, "func") === undefined)
      throw new TsbpfError("the module nf_tables has no BTF");
    return Observer.onFunction(CHAIN, btf, { name: NAME, ...chainPrograms(btf, noteMap) }, id);
  }
}
