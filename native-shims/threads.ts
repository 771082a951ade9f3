import { libc } from "./libc";

const DEFAULT_POOL_SIZE = 4;
const SEMAPHORE_BYTES = 64;

let known: boolean | undefined;

/**
 * Whether Node can start its pool of worker threads. It aborts the process where it cannot, as under
 * a low `pids.max`, so idle threads are tried first: twice as many, since the kernel counts a thread
 * for a moment after it has been joined.
 */
export function canStartThreadPool(): boolean {
  known ??= canStartThreads(2 * (Number(process.env.UV_THREADPOOL_SIZE) || DEFAULT_POOL_SIZE));
  return known;
}

function canStartThreads(count: number): boolean {
  const library = libc();
  const create = library.function("int pthread_create(void *, void *, void *, void *)");
  const wait = library.function("void *dlsym(void *, const char *)")(null, "sem_wait");
  const started: { id: bigint; gate: Buffer }[] = [];
  while (started.length < count) {
    const [id, gate] = [new BigUint64Array(1), Buffer.alloc(SEMAPHORE_BYTES)];
    library.function("int sem_init(void *, int, unsigned int)")(gate, 0, 0);
    if (create(id, null, wait, gate) !== 0) break;
    started.push({ id: id[0] as bigint, gate });
  }
  for (const { id, gate } of started) {
    library.function("int sem_post(void *)")(gate);
    library.function("int pthread_join(uint64_t, void *)")(id, null);
  }
  return started.length === count;
}
