# All that is built lies in this folder, and so do its records.
rm -rf out
