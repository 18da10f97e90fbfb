"""What every other package needs: errors, settings, input files, plug-ins and the ZeroMQ transport."""
