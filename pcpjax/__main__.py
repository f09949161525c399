from pcpjax._cli import main

main()
