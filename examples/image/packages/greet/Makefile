libgreet.so: greet.c greet.h
	$(CC) $(CFLAGS) -shared -fPIC -o $@ greet.c

install: libgreet.so
	install -D -m 644 greet.h "$(DESTDIR)/usr/include/greet.h"
	install -D -m 755 libgreet.so "$(DESTDIR)/usr/lib/libgreet.so"

.PHONY: install
