import { TsbpfError } from "../../base/errors";
import type { Host } from "../../host/host";
import { kernelSymbolsIfAny } from "../../host/kernel/kallsyms";
import { hasFunction } from "../../needs/profile";
import { Observer, type ObserverCode, ObserverSet } from "../../trace/observer";
import { BPF_MAP_DELETE_ELEM, BPF_MAP_UPDATE_ELEM } from "../../uapi/bpf";
import { batchProgram, callProgram } from "./call-program";
import type { ChangeSetup } from "./draft";
import {
  closeProgram,
  deviceProgram,
  driverProgram,
  evictionProgram,
  namingProgram,
  qdiscProgram,
  requestProgram,
  unpinProgram,
  type WriteHook,
  writeProgram,
} from "./other-programs";
import { ObserverWithSpares } from "./spares";

const NAME = "tsbpf_changes";

/** The kernel's functions that update and delete, by the type of map. */
const WRITERS: Readonly<Record<string, readonly [update: string, remove?: string]>> = {
  hash: ["htab_map", "htab_map"],
  percpu_hash: ["htab_percpu_map", "htab_map"],
  lru_hash: ["htab_lru_map", "htab_lru_map"],
  lru_percpu_hash: ["htab_lru_percpu_map", "htab_lru_map"],
  lpm_trie: ["trie", "trie"],
  array: ["array_map"],
  percpu_array: ["array_map"],
};

/** The observers that a monitor of changes needs. */
export class ChangeObservers extends ObserverSet<string> {
  /** A sentence for each kind of change that is not seen. */
  readonly unseen: string[] = [];

  constructor(
    private readonly setup: ChangeSetup,
    private readonly host: Host,
  ) {
    super();
  }

  /** Throws if bpf(2) itself cannot be watched. */
  watchCalls(): void {
    const { setup } = this;
    if (!setup.onlyFailures || setup.mapId === undefined) {
      this.optional("removed pins", "simple_unlink", () => ({ entry: unpinProgram(setup) }));
      this.optional("replaced pins", "simple_rename", () => ({
        exit: (count) => unpinProgram(setup, count),
      }));
    }
    if (setup.mapId === undefined) {
      this.optional("the programs of XDP and tc requests", "bpf_prog_get_type_dev", () => ({
        exit: (count) => namingProgram(setup, count),
      }));
      this.optional("the modes of XDP requests that name none", "dev_change_xdp_fd", () => ({
        entry: driverProgram(setup),
      }));
      const destroy = hasFunction(setup.kernel, "__qdisc_destroy")
        ? "__qdisc_destroy"
        : "qdisc_destroy";
      this.optional("qdiscs that are replaced", destroy, () => ({ entry: qdiscProgram(setup) }));
      this.optional("changes to XDP and tc through netlink", "rtnetlink_rcv_msg", () => ({
        exit: () => requestProgram(setup),
      }));
      this.optional("links that end with their last fd", "bpf_link_release", () => ({
        entry: closeProgram(setup),
      }));
      this.optional("deleted devices", "unregister_netdevice_queue", () => ({
        entry: deviceProgram(setup),
      }));
    }
    const ofCalls = (): ObserverCode => ({
      name: NAME,
      entry: batchProgram(setup),
      exit: (count) => callProgram(setup, count),
    });
    this.set("__sys_bpf", new ObserverWithSpares("__sys_bpf", setup.kernel, ofCalls));
  }

  /** What programs do to a map of this type. */
  watchWrites(type: string): void {
    const { setup } = this;
    const [update, remove] = WRITERS[type] ?? [];
    if (!update)
      throw new TsbpfError(`'programs' is for hashes, tries and arrays, and this is a ${type}`);
    const symbols = this.host.get(kernelSymbolsIfAny);
    if (!symbols.coreRange()[0])
      throw new TsbpfError("the kernel hides where programs are; is kernel.kptr_restrict 2?");
    // A call that may be for one of several maps goes through the helper itself.
    const functions = [
      [`${update}_update_elem`, "bpf_map_update_elem"],
      remove ? [`${remove}_delete_elem`, "bpf_map_delete_elem"] : [],
    ];
    for (const [index, names] of functions.entries()) {
      for (const name of names) {
        const command = index === 0 ? BPF_MAP_UPDATE_ELEM : BPF_MAP_DELETE_ELEM;
        const hook: WriteHook = {
          command,
          address: symbols.firstAddressOf(name) ?? 0n,
          core: symbols.coreRange(),
        };
        const canBreak = name.startsWith("trie") && process.arch === "x64" && !setup.onlyFailures;
        const atBreakpoint = (): void => {
          this.set(name, Observer.onBreakpoint(hook.address, NAME, writeProgram(setup, hook)));
          this.unseen.push(
            `the results of programs' calls of ${name} are not seen: this kernel does not let it be traced, so a hardware breakpoint stands in`,
          );
        };
        this.optional(
          `programs' calls of ${name}`,
          name,
          () => ({ exit: (count) => writeProgram(setup, hook, count) }),
          canBreak ? atBreakpoint : undefined,
        );
      }
    }
    if (type.startsWith("lru") && !setup.onlyFailures)
      this.optional("evictions", "htab_lru_map_delete_node", () => ({
        exit: () => evictionProgram(setup),
      }));
  }

  private attach(symbol: string, code: Omit<ObserverCode, "name">): void {
    this.set(symbol, Observer.onFunction(symbol, this.setup.kernel, { name: NAME, ...code }));
  }

  private optional(
    what: string,
    symbol: string,
    code: () => Omit<ObserverCode, "name">,
    otherwise?: () => void,
  ): void {
    let why = "";
    for (const attempt of [() => this.attach(symbol, code()), ...(otherwise ? [otherwise] : [])]) {
      try {
        attempt();
        return;
      } catch (error) {
        if (!(error instanceof TsbpfError)) throw error;
        why ||= error.message;
      }
    }
    this.unseen.push(`${what} are not seen: ${why}`);
  }
}
