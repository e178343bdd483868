#!/usr/bin/env bash
# Unpacks an ngspice with OSDI from Debian's backports into a folder, for the tests of compiled
# Verilog-A. The machine's own ngspice, whose libraries it uses, and apt's state stay as they are.
set -euo pipefail
target="$(realpath -m "$1")"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# The backports lie beside the release itself, on the mirror that this machine uses.
release="$(. /etc/os-release && echo "$VERSION_CODENAME")"
apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $release" "Component: main" |
    sed -n "1s|.*|deb & $release-backports main|p" >sources.list
mkdir -p lists/partial
apt=(apt-get -qq -o "Dir::Etc::SourceList=$scratch/sources.list" -o Dir::Etc::SourceParts=-
    -o "Dir::State::Lists=$scratch/lists" -o "Dir::Cache=$scratch" -o Dir::State::Status=/dev/null
    -o "APT::Sandbox::User=$(id -un)")
"${apt[@]}" update
"${apt[@]}" download ngspice

mkdir -p "$target"
dpkg-deb --extract ngspice_*.deb "$target"
# The machine's start-up file would load the code models of another version.
cat >ngspice <<'END'
#!/bin/sh
here="$(dirname "$0")"
SPICE_SCRIPTS="$here" exec "$here/usr/bin/ngspice" "$@"
END
touch "$target/spinit"
"$target/usr/bin/ngspice" --version >/dev/null
install ngspice "$target/ngspice"
