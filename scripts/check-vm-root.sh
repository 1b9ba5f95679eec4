# shellcheck shell=bash disable=SC2154,SC2016
# Bare Debian roots for scripts/check-vm, which sets $work and $repository.

debian=12
declare -A suites=([12]=bookworm [13]=trixie)

fail() { echo "error: $*" >&2; exit 1; }
need() { command -v "$1" >/dev/null || fail "$1 is missing; sudo apt-get install $2"; }
checkout() { git -c safe.directory="$repository" -C "$repository" "$@"; }

# as_root ROOT COMMAND...: in private mount and process namespaces, so that no mount or process outlasts it.
# Packages start no service meanwhile, as policy-rc.d forbids it.
as_root() {
    local root=$1 name settings=() status=0
    shift
    for name in {http,https,no}_proxy PIP_{INDEX_URL,TRUSTED_HOST,DEFAULT_TIMEOUT,DISABLE_PIP_VERSION_CHECK} CI; do
        [[ -z ${!name:-} ]] || settings+=("$name=${!name}")
    done
    if [[ -n ${PIP_CERT:-} ]]; then
        install -m 644 "$PIP_CERT" "$root/etc/pip.crt"
        settings+=(PIP_CERT=/etc/pip.crt)
    fi
    cp -L /etc/resolv.conf "$root/etc/"
    printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
    unshare --mount --pid --uts --fork --kill-child sh -ec '
        mount --bind "$0" "$0"; cd "$0"
        mount -t proc proc proc; mount -t sysfs -o ro sysfs sys
        mount -t tmpfs run run; mount -t tmpfs shm dev/shm; mount -t devpts -o ptmxmode=666 devpts dev/pts
        pivot_root . mnt; umount -l /mnt; hostname ncm-ryu
        "$@"; exit' "$root" env -i PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 "${settings[@]}" "$@" || status=$?
    rm "$root/usr/sbin/policy-rc.d"
    return "$status"
}

as_user() {
    local root=$1 kept=http_proxy,https_proxy,no_proxy,CI,PIP_CERT
    kept+=,PIP_INDEX_URL,PIP_TRUSTED_HOST,PIP_DEFAULT_TIMEOUT,PIP_DISABLE_PIP_VERSION_CHECK
    shift
    as_root "$root" su --whitelist-environment="$kept" - vagrant -c "cd /vagrant && ${*@Q}"
}

install_in() {
    local root=$1
    shift
    echo "Installing $*"
    as_root "$root" apt-get update -qq
    as_root "$root" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# Debian's smallest system, and a user with sudo.
make_bare_root() {
    local root=$work/bare-$debian.part
    need debootstrap debootstrap
    echo "Making a bare Debian $debian root"
    rm -rf "$root"
    unshare --mount --pid --fork --kill-child \
        debootstrap --variant=minbase --include=sudo "${suites[$debian]}" "$root" ${NCM_MIRROR:+"$NCM_MIRROR"} \
        >"$work/bare.log" || fail "debootstrap failed; see $work/bare.log"
    echo ncm-ryu >"$root/etc/hostname"
    echo '127.0.0.1 localhost ncm-ryu' >"$root/etc/hosts"
    echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/quick"
    printf '%s\n' 'vagrant ALL=(ALL) NOPASSWD: ALL' 'Defaults env_keep += "http_proxy https_proxy no_proxy"' |
        install -m 440 /dev/stdin "$root/etc/sudoers.d/vagrant"
    mkdir -p "$root/dev/net"
    mknod -m 666 "$root/dev/net/tun" c 10 200
    as_root "$root" useradd --uid 1000 --create-home --shell /bin/bash vagrant
    as_root "$root" apt-get clean
    mv "$root" "$work/bare-$debian"
}

new_root() {
    [[ -d $work/bare-$debian ]] || make_bare_root
    rm -rf "$1"
    cp -a "$work/bare-$debian" "$1"
}

# A clone at /vagrant. One that is there already keeps what it has built.
copy_commit() {
    local clone=(git -c safe.directory="$1/vagrant" -C "$1/vagrant")
    [[ -d $1/vagrant ]] || git init -q "$1/vagrant"
    checkout bundle create -q "$1/tmp/commit.bundle" HEAD
    "${clone[@]}" fetch -q "$1/tmp/commit.bundle" HEAD
    "${clone[@]}" checkout -q --force --detach FETCH_HEAD
    rm "$1/tmp/commit.bundle"
    chown -R 1000:1000 "$1/vagrant"
}

throwaway_root() {
    throwaway=$work/throwaway.$$
    trap 'rm -rf "$throwaway"' EXIT
    new_root "$throwaway"
    copy_commit "$throwaway"
}
