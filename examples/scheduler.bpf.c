// A CPU scheduler for sched_ext (Linux 6.13 and later): one queue for all CPUs, first in, first out.
//
// It schedules every ordinary task of the machine. If it fails, the kernel's own takes over again.
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>
#include <bpf/bpf_tracing.h>

// A kfunc's parameter must be a struct, as in the kernel, and not only its name.
struct task_struct {
	int pid;
};

// The members that are set. The loader matches them to the kernel's struct by name.
struct sched_ext_ops {
	__s32 (*select_cpu)(struct task_struct *task, __s32 previous_cpu, __u64 flags);
	void (*enqueue)(struct task_struct *task, __u64 flags);
	char name[128];
};

void scx_bpf_dsq_insert(struct task_struct *task, __u64 queue, __u64 slice, __u64 flags) __ksym;

// The kernel's global queue, from which every CPU takes.
const volatile __u64 queue = 1ULL << 63 | 1;
const volatile __u64 slice_ns = 20 * 1000 * 1000;

__u64 enqueued;

// Without this, the kernel would hand a waking task to an idle CPU itself.
SEC("struct_ops")
__s32 BPF_PROG(fifo_select_cpu, struct task_struct *task, __s32 previous_cpu)
{
	return previous_cpu;
}

SEC("struct_ops")
void BPF_PROG(fifo_enqueue, struct task_struct *task, __u64 flags)
{
	__sync_fetch_and_add(&enqueued, 1);
	scx_bpf_dsq_insert(task, queue, slice_ns, flags);
}

SEC(".struct_ops.link")
struct sched_ext_ops fifo = {
	.select_cpu = (void *)fifo_select_cpu,
	.enqueue = (void *)fifo_enqueue,
	.name = "fifo",
};

char LICENSE[] SEC("license") = "Dual MIT/GPL";
