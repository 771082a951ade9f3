"""Runs each line of standard input, a JSON string of Python, and answers with its last expression."""
import ast, errno, itertools, json, os, select, struct, subprocess, sys, threading, time, traceback
from socket import *

TSBPF = json.loads(os.environ["TSBPF_COMMAND"])
SO_COOKIE = 57
setdefaulttimeout(60)


def join(cgroup):
    """Sockets belong to the cgroup that this process is in when it makes them."""
    with open(f"{cgroup}/cgroup.procs", "w") as procs:
        procs.write("0")


def failure(action):
    """The name of the errno with which `action` fails, or None."""
    try:
        action()
    except OSError as error:
        return errno.errorcode.get(error.errno, str(error))


def tsbpf(line, *sockets):
    """Runs tsbpf, which inherits the sockets."""
    fds = [it.fileno() for it in sockets]
    done = subprocess.run(TSBPF + line.split(), pass_fds=fds, capture_output=True, text=True)
    return {"status": done.returncode, "stdout": done.stdout, "stderr": done.stderr}


def put(pin, key, sock, value_size=8):
    """Puts a socket in a pinned map. `key` is an index, or the key's bytes."""
    key = struct.pack("I", key) if isinstance(key, int) else key
    value = sock.fileno().to_bytes(value_size, "little")
    return tsbpf(f"map update pinned {pin} key hex {key.hex(' ')} value hex {value.hex(' ')}", sock)


def cookie(sock):
    return struct.unpack("Q", sock.getsockopt(SOL_SOCKET, SO_COOKIE, 8))[0]


def connection(listener):
    """The client's end and the server's end of a new connection."""
    return create_connection(listener.getsockname()[:2]), listener.accept()[0]


def udp(address, port=0):
    sock = socket(AF_INET6 if ":" in address else AF_INET, SOCK_DGRAM)
    sock.bind((address, port))
    return sock


def receive(sock, count):
    data = b""
    while len(data) < count:
        data += sock.recv(count - len(data)) or sys.exit("the connection ended")
    return data


def ready(*sockets):
    """Waits until some of the sockets can be read, and gives their places in the list."""
    return [sockets.index(it) for it in select.select(sockets, [], [], 60)[0]]


def inject(device, address, port, payload, source_port=4000):
    """Sends a UDP packet out of a device as a raw frame, past this namespace's routing."""
    datagram = struct.pack("!HHHH", source_port, port, 8 + len(payload), 0) + payload
    addresses = inet_aton("10.0.0.1") + inet_aton(address)
    header = lambda checksum: struct.pack("!BBHIBBH", 0x45, 0, 20 + len(datagram), 0, 64, 17, checksum) + addresses
    checksum = -sum(struct.unpack("!10H", header(0))) % 0xFFFF
    if device not in raw_sockets:
        raw_sockets[device] = socket(AF_PACKET, SOCK_DGRAM)
    raw_sockets[device].sendto(header(checksum) + datagram, (device, 0x0800, 0, 0, b"\xff" * 6))


raw_sockets = {}


class Traffic(threading.Thread):
    """Calls `send` with 1, 2, 3... in the background, until it is stopped."""

    def __init__(self, send):
        super().__init__(daemon=True)
        self.send, self.sent, self.running = send, 0, True
        self.start()

    def run(self):
        while self.running:
            self.send(self.sent + 1)
            self.sent += 1
            time.sleep(0.0005)

    def flow(self, count=20):
        goal = self.sent + count
        while self.sent < goal and self.is_alive():
            time.sleep(0.005)

    def stop(self):
        self.flow()
        self.running = False
        self.join()
        return self.sent


def evaluate(source, names):
    body = ast.parse(source).body
    last = body.pop().value if isinstance(body[-1], ast.Expr) else ast.Constant(None)
    exec(compile(ast.Module(body, []), "test", "exec"), names)
    return eval(compile(ast.fix_missing_locations(ast.Expression(last)), "test", "eval"), names)


def serve(names):
    for line in sys.stdin:
        try:
            answer = {"value": evaluate(json.loads(line), names)}
        except BaseException:
            answer = {"error": traceback.format_exc()}
        print(json.dumps(answer, default=lambda it: it.decode("latin1")), flush=True)


serve(dict(globals()))
