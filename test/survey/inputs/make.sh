# Makes the survey's inputs in the working folder, from Debian's word list, licences and fonts.
set -o pipefail
ffmpeg() { command ffmpeg -nostdin -loglevel error "$@"; }

python3 "$(dirname "$0")/documents.py"
cp /usr/share/fonts/truetype/dejavu/DejaVuSerif.ttf font.ttf

ffmpeg -f lavfi -i mandelbrot=size=1024x768 -frames 1 photo.png
ffmpeg -i photo.png photo.ppm
cjpeg -quality 90 -outfile photo.jpg photo.ppm
exiv2 -M 'set Exif.Image.Artist Nobody' -M 'set Xmp.dc.subject fractal' -M 'set Iptc.Application2.Caption A set' photo.jpg
ppm2tiff -c lzw photo.ppm photo.tif

sox -R -n -r 44100 -c 2 -b 16 sound.wav synth 20 pluck C3 sine 200-3000 tremolo 3 gain -9 reverb
lame --quiet --tt Sweep sound.wav sound.mp3
ffmpeg -f lavfi -i testsrc2=size=352x288:rate=25:duration=3 -pix_fmt yuv420p clip.y4m
ffmpeg -i clip.y4m -i sound.wav -shortest -c:v libx264 -c:a aac clip.mp4
ffmpeg -i clip.y4m -frames 30 clip.gif

{ echo .ps 11; cat /usr/share/common-licenses/GPL-3; } | groff -Tps >paper.ps
gs -q -sDEVICE=pdfwrite -o paper.pdf paper.ps
pdftoppm -r 150 -H 300 -gray -singlefile paper.pdf page
c44 photo.ppm photo.djvu

cp font.ttf photo.png photo.ppm paper.ps records.json records.xml tree/
tar -cf tree.tar tree
bsdtar -cJf tree.tar.xz tree
bsdtar -a -cf tree.zip tree
find tree | cpio --quiet -o -H newc >tree.cpio
gcab -cz tree.cab tree
xorriso -report_about sorry -outdev tree.iso -map tree /tree
mksquashfs tree tree.squashfs -quiet -no-progress -comp xz

openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem
