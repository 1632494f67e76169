# What the scripts share. Each sources this file.

fail() {
    echo "$(basename "$0" .sh): $*" >&2
    exit 1
}

# Runs a command, and shows its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) && return
    echo "$output" >&2
    return 1
}
