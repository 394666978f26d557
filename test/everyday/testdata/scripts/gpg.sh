#!/bin/sh -e
# It takes a lock to make its keyring.
mkdir -m 700 home
echo message | gpg --homedir home --no-autostart --quiet --batch --store --armor --set-filename note --faked-system-time 1000000000! 2>/dev/null >stored
gpg --homedir home --no-autostart --quiet --list-keys
gpg --homedir home --no-autostart --quiet --decrypt stored
