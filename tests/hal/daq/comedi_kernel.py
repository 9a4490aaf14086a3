"""Run comedi_guest.py against the real comedilib and two of the real kernel drivers.

    python -m tests.hal.daq.comedi_kernel

It boots Debian's kernel under qemu, with no network and with this machine's files read-only. It
needs Debian on x86-64, with qemu-system-x86, busybox-static and libcomedi0; it needs no KVM.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BUILD = ROOT / "build" / "comedi-kernel"
GUEST_TESTS = Path(__file__).resolve().with_name("comedi_guest.py")
NEEDS = {"qemu-system-x86_64": "qemu-system-x86", "busybox": "busybox-static", "apt-get": "apt"}
# With all that they depend on. Any that the kernel has built in are not in its package.
MODULES = (
    *("virtio", "virtio_ring", "virtio_pci_legacy_dev", "virtio_pci_modern_dev", "virtio_pci"),
    *("netfs", "fscache", "9pnet", "9pnet_virtio", "9p", "comedi", "comedi_test"),
    "comedi_parport",
)
# Compiling is slow under emulation, so it is done here, for a processor that both sides have.
PORTABLE = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
VERDICT = "guest tests exited with"
LONGEST_S = 1800

INIT = """#!/busybox sh
export PATH=/bin
/busybox mkdir /bin /host
/busybox --install -s /bin
mkdir -p /lib/modules; mv /modules /lib/modules/$(uname -r); depmod
modprobe comedi comedi_num_legacy_minors=1
for module in virtio_pci 9pnet_virtio 9p comedi_test comedi_parport; do modprobe $module; done
mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
mount -t devtmpfs dev /host/dev
mount -t proc proc /host/proc
mkdir /host/dev/scratch
cp -r /host{cache} /host/dev/scratch/cache
echo "kernel $(uname -r)"; cat /host/proc/comedi
chroot /host {command}
echo "{verdict} $?"
poweroff -f
"""


def kernel_package():
    """The file of the kernel that `linux-image-amd64` stands for, downloaded once."""
    listing = subprocess.check_output(["apt-cache", "depends", "linux-image-amd64"], text=True)
    name = re.search(r"Depends: (linux-image-\S+)", listing)
    if not name:
        sys.exit("apt knows no linux-image-amd64: this needs Debian, and `apt-get update`")
    if not any(BUILD.glob(f"{name[1]}_*.deb")):
        subprocess.run(["apt-get", "download", name[1]], cwd=BUILD, check=True)
    return max(BUILD.glob(f"{name[1]}_*.deb"))


def unpacked(package):
    folder = package.with_suffix("")
    if not folder.exists():
        partial = BUILD / "unpacking"
        shutil.rmtree(partial, ignore_errors=True)
        subprocess.run(["dpkg-deb", "--extract", package, partial], check=True)
        partial.rename(folder)
    return folder


def initial_disk(kernel, cache, folder):
    tree = folder / "tree"
    (tree / "modules").mkdir(parents=True)
    shutil.copy(shutil.which("busybox"), tree)
    for module in MODULES:
        for file in kernel.rglob(f"{module}.ko*"):
            shutil.copy(file, tree / "modules")
    environment = {
        **PORTABLE,
        "SETTLE_CACHE_DIR": "/dev/scratch/cache",
        "TMPDIR": "/dev/scratch",
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    command = [
        "/usr/bin/env",
        *(f"{name}={value}" for name, value in environment.items()),
        *(sys.executable, "-m", "pytest", str(GUEST_TESTS), "-v", "--color=no"),
        *("--noconftest", "-p", "no:cacheprovider"),
    ]
    script = INIT.format(
        cache=shlex.quote(str(cache)), command=shlex.join(command), verdict=VERDICT
    )
    (tree / "init").write_text(script)
    (tree / "init").chmod(0o755)
    names = "\n".join(str(path.relative_to(tree)) for path in sorted(tree.rglob("*")))
    archive = subprocess.check_output(
        ["busybox", "cpio", "-o", "-H", "newc"], input=names.encode(), cwd=tree
    )
    (folder / "disk").write_bytes(archive)
    return folder / "disk"


def compile_ahead(cache):
    code = (
        "from hal.daq.comedi.cycle import read, write; from hal import contract_bench as bench;"
        "from hal.daq.playback import _play;"
        "[entry.address for entry in (read, write, bench._timed_call, bench._wait, _play)]"
    )
    environment = {**os.environ, **PORTABLE, "SETTLE_CACHE_DIR": str(cache)}
    subprocess.run([sys.executable, "-c", code], env=environment, cwd=ROOT, check=True)


def boot(kernel, disk):
    """Show the guest's console, and return whether its tests passed."""
    share = "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"
    command = [
        *("timeout", str(LONGEST_S), "qemu-system-x86_64", "-accel", "tcg", "-cpu", "max"),
        *("-m", "1024", "-nodefaults", "-no-reboot", "-display", "none", "-serial", "stdio"),
        *("-parallel", "null"),
        *("-kernel", next(kernel.glob("boot/vmlinuz-*")), "-initrd", disk, "-virtfs", share),
        *("-append", "console=ttyS0 quiet panic=-1 mitigations=off"),
    ]
    passed = False
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, text=True, errors="replace", **pipes) as guest:
        for line in guest.stdout:
            print(line, end="", flush=True)
            passed = passed or line.strip() == f"{VERDICT} 0"
    return passed


def main():
    if missing := [package for program, package in NEEDS.items() if not shutil.which(program)]:
        sys.exit(f"install these packages first: {' '.join(missing)}")
    os.nice(10)
    BUILD.mkdir(parents=True, exist_ok=True)
    kernel, cache = unpacked(kernel_package()), BUILD / "cache"
    compile_ahead(cache)
    with tempfile.TemporaryDirectory() as folder:
        return 0 if boot(kernel, initial_disk(kernel, cache, Path(folder))) else 1


if __name__ == "__main__":
    sys.exit(main())
