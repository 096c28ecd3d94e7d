const char *user(void);
