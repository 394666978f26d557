#!/bin/sh -e
# Standard input goes through a temporary file.
printf 'P2 2 2 255 0 85 170 255\n' | convert - -resize 400% -blur 0x1 -compress none pgm:-
