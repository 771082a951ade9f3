import { readFileSync } from "node:fs";
import { demangle } from "../../src/host/process/demangle";
import { compileSource } from "../support/fixtures";
import { example, expect, test, until } from "../support/harness";

const PROFILE = `trace ${example("profiler")} attach sample perf_event cpu_clock frequency 199 pid $pid folded`;
const SHOP = `#include <time.h>
namespace shop { struct Cart {
  volatile long total;
  void add(int n) { for (long i = 0; i < n; i++) total = total + i; }
  void add(const char *) {}
  void clear() { total = 0; }
}; }
int main() { shop::Cart cart; cart.add("x"); cart.clear(); cart.clear(); while (clock() < 600000) cart.add(1000000); }`;
const buildShop = (sandbox, flags = "") =>
  sandbox.sh(
    `clang-19 -g -fno-omit-frame-pointer ${flags} ${sandbox.file("shop.cpp", SHOP)} -o shop`,
  );
const counter = (sandbox) =>
  compileSource(
    sandbox,
    "calls",
    `int calls; SEC("uprobe") int count(void *ctx) { calls++; return 0; }`,
  );

test("a function of C++ is probed as people write it, and an overload must be chosen", ({
  sandbox,
}) => {
  buildShop(sandbox);
  const probe = (name) =>
    sandbox.tsbpf([
      "trace",
      counter(sandbox),
      "attach",
      "count",
      "uprobe",
      `./shop:${name}`,
      "--",
      "./shop",
    ]);
  expect(probe("shop::Cart::clear").stdout).toBe("calls: 2\n");
  expect(probe("shop::Cart::add(char const*)").stdout).toBe("calls: 1\n");
  expect(probe("shop::Cart::add").stderr).toMatch(/(?=.*add\(int\))(?=.*add\(char const\*\))/);
});

test("both of Rust's manglings are read, without the hash", () => {
  expect(demangle("_ZN4shop4cart4Cart3add17h0123456789abcdefE")).toBe("shop::cart::Cart::add");
  expect(demangle("_RNvNtCs1234_4shop4cart5total")).toBe("shop::cart::total");
});

test.for([
  ["a debug link", "objcopy --add-gnu-debuglink=shop.debug shop", true],
  [
    "a build id",
    `id=$(llvm-readelf-19 -n shop | awk '/Build ID/ { print $3 }'); to=more/debug/.build-id/\${id:0:2}
    mkdir more; mount -t tmpfs none more; mkdir -p $to; mv shop.debug $to/\${id:2}.debug
    mount -t overlay -o lowerdir=more:/usr/lib none /usr/lib`,
    true,
  ],
  [
    "no file of another build",
    "objcopy --add-gnu-debuglink=shop.debug shop; clang-19 -O1 -Wl,--build-id shop.cpp -o shop.debug",
    false,
  ],
])("a stripped program's stacks are named through %s", ([, setup, isNamed], { sandbox }) => {
  buildShop(sandbox, "-Wl,--build-id");
  sandbox.sh(`objcopy --only-keep-debug shop shop.debug; strip shop; ${setup}`);
  expect(sandbox.ok(`${PROFILE} -- ./shop`)).toMatch(
    isNamed ? /;main;shop::Cart::add\(int\)[ ;]/ : /;shop\+0x\w+;shop\+0x\w+[ ;]/,
  );
});

test("Node's frames are named from its perf map", ({ sandbox }) => {
  sandbox.file(
    "app.js",
    `require("fs").writeFileSync("pid", String(process.pid));
    function busyLoop() { let sum = 0; for (let i = 0; i < 1e7; i++) sum += i % 7; return sum; }
    while (process.cpuUsage().user < 1e6) busyLoop();`,
  );
  const text = sandbox.ok(`${PROFILE} -- ${process.execPath} --perf-basic-prof app.js`);
  sandbox.sh("rm /tmp/perf-$(cat pid).map");
  expect(text).toMatch(/busyLoop/);
});

test("a stack in an event is named, and its program's file system can be unmounted", async ({
  sandbox,
}) => {
  buildShop(sandbox);
  sandbox.sh("mkdir disk; mount -t tmpfs none disk; cp shop disk");
  const file = compileSource(
    sandbox,
    "stacks",
    `struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 1 << 20); } ring SEC(".maps");
    struct event { __u32 pid; __s32 ustack_sz; __u64 ustack[16]; };
    SEC("perf_event") int sample(void *ctx) {
      struct event *e = bpf_ringbuf_reserve(&ring, sizeof(*e), 0);
      if (!e) return 0;
      e->pid = bpf_get_current_pid_tgid() >> 32;
      e->ustack_sz = bpf_get_stack(ctx, e->ustack, sizeof(e->ustack), BPF_F_USER_STACK);
      bpf_ringbuf_submit(e, 0);
      return 0;
    }`,
  );
  const words = `-j trace ${file} attach sample perf_event cpu_clock frequency 99 pid $pid -- sh -c`;
  const events = sandbox.json([...words.split(" "), "disk/shop && umount disk && touch done"]);
  expect(events.map(({ value }) => value.ustack.slice(0, 2))).toContainEqual([
    "shop::Cart::add(int)",
    "main",
  ]);
  expect(readFileSync(sandbox.file("done"), "utf8")).toBe("");
});

test("with a pid, a library is the file that this process has mapped", async ({ sandbox }) => {
  sandbox.file("own.c", "void tick(void) {}");
  sandbox.file(
    "main.c",
    '#include <unistd.h>\nvoid tick(void); int main(void) { write(1, "\\n", 1); for (;;) tick(), usleep(10000); }',
  );
  sandbox.sh(
    "mkdir lib; gcc -shared -fPIC own.c -o libz.so.1; gcc main.c -L. -l:libz.so.1 -o main",
  );
  const inside = "mount -t tmpfs none lib; cp libz.so.1 lib; LD_LIBRARY_PATH=$PWD/lib exec ./main";
  const child = sandbox.spawn(["unshare", "--mount", "sh", "-c", `echo $$ > pid; ${inside}`]);
  let isReady = false;
  child.stdout.on("data", () => (isReady = true));
  await until(() => isReady);
  const pid = Number(readFileSync(sandbox.file("pid"), "utf8"));
  expect(
    sandbox.ok(
      `trace ${counter(sandbox)} attach count uprobe libz.so.1:tick pid ${pid} duration 0.3`,
    ),
  ).toMatch(/^calls: [1-9]/);
});

test("after an exec, no frame has only the other program's name", ({ sandbox }) => {
  for (const [name, until, next] of [
    ["first", 4, 'execl("./second", "second", 0)'],
    ["second", 8, "0"],
  ])
    sandbox.sh(`gcc -w -no-pie -fno-omit-frame-pointer -x c - -o ${name}`, {
      input: `#include <time.h>\n#include <unistd.h>
      void ${name}_work(void) { while (clock() < ${until}e5) for (volatile int i = 0; i < 1e6; i++); }
      int main(void) { ${name}_work(); return ${next}; }`,
    });
  const lines = sandbox.ok(`${PROFILE} -- ./first`).split("\n");
  expect(lines.filter((it) => /^second.*second_work/.test(it))).not.toEqual([]);
  expect(
    lines.filter((it) => /^second.*;first_work(;| \d)|^first.*;second_work(;| \d)/.test(it)),
  ).toEqual([]);
});
