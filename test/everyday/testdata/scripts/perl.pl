#!/usr/bin/perl
use strict;
use warnings;
use File::Temp 'tempfile';
use POSIX ();

$| = 1;
my %count;
$count{ $_ % 7 }++ for 1 .. 1000;
print join( ',', map {"$_=$count{$_}"} sort keys %count ), "\n";

# Hash order, addresses and random numbers change with each run, but not between replicas.
my ($scratch) = tempfile( DIR => '.' );
print {$scratch} keys(%count), \%count, rand;
close $scratch or die $!;

my $pid = open( my $child, '-|' ) // die $!;
if ( !$pid ) { print "from the child\n"; POSIX::_exit(3) }
print <$child>;
close $child;
print 'status ', $? >> 8, "\n", `echo backticks`;

local $SIG{ALRM} = sub { die "alarm\n" };
eval { kill ALRM => $$; sleep 100 };
print $@;
