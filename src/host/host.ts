import { Resources } from "../sys/resources";

/** Reads one fact about the machine. It is its own key in the Host's cache. */
export type Fact<T> = (host: Host) => T;

/** The running machine: the one place where what is slow to learn about it is remembered. */
export class Host implements Disposable {
  private readonly facts = new Map<Fact<unknown>, unknown>();
  /** Owns the fds that facts hold. */
  readonly resources = new Resources();

  /** With `shared`, it asks that Host and keeps nothing itself, so it can be disposed of either way. */
  constructor(private readonly shared?: Host) {}

  /** Reads a fact the first time that it is wanted: `host.get(kernelBtf)`. */
  get<T>(fact: Fact<T>): T {
    if (this.shared) return this.shared.get(fact);
    if (!this.facts.has(fact)) this.facts.set(fact, fact(this));
    return this.facts.get(fact) as T;
  }

  /** Forgets every fact. The Host can be used again afterwards. */
  [Symbol.dispose](): void {
    this.facts.clear();
    this.resources[Symbol.dispose]();
  }
}

/** Lets several calls of the library share what they learn about the machine. */
export interface HostOptions {
  /** @internal */
  readonly host?: Host;
}
