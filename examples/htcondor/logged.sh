#!/bin/sh
# logged.sh NAME COMMAND...: run it, adding to NAME.out and NAME.err. HTCondor would empty its own
# output and error files when it restarts the job, and with them the cause of the restart.
name=$1
shift
exec "$@" >>"$name.out" 2>>"$name.err"
